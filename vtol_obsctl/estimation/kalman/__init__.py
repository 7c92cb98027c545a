"""The default observer: an adaptive error-state Kalman filter on SE2(3) x R^3."""
