-- The function is called avg, so this input fails.
SELECT average(value) FROM generate_series(1, 1000);
