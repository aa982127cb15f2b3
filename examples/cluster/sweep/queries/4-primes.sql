-- How many primes are there below a hundred thousand?
SELECT count(*) FROM generate_series(2, 100000) AS n
WHERE NOT EXISTS (
  SELECT 1 FROM generate_series(2, 316) AS d WHERE d.value < n.value AND n.value % d.value = 0
);
