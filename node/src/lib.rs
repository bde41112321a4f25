//! Pub/sub that keeps each subscriber within its own tolerance.
