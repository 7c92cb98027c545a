"""Tables of poses, as trackers, data sets and spreadsheets save them."""
