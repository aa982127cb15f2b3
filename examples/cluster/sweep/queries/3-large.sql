-- The table takes about 200 MB.
CREATE TABLE samples AS SELECT randomblob(1000) AS bytes FROM generate_series(1, 200000);
SELECT count(DISTINCT substr(bytes, 1, 16)) FROM samples;
