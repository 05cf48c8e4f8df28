"""The covariance of many rows as a band matrix plus one of low rank, at a cost that is linear in the rows."""
