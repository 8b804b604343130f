"""Which estimator gets the data. Networks are imported late, so that bad input does not wait."""
