"""Fitting a vehicle model to a flight, from poses and commands, with no gyro.

`free_flight` picks the data, `model` predicts it, `whitening` weighs what is left over, `fit` finds the
parameters, and `findings` says which of them the flight really determines.
"""
