"""The mathematics, on a panel of stations by steps that is in memory."""
