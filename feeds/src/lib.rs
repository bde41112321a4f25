//! Reads and generates time series.
