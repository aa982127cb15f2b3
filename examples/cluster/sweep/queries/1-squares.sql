-- The sum of the first thousand squares.
SELECT sum(value * value) FROM generate_series(1, 1000);
