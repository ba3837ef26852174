-- Fills pgbench's own tables to the shape of bench/tpcb, for any number of accounts.
-- A balance of 4 bytes would overflow with that program's amounts.
ALTER TABLE pgbench_branches ALTER bbalance TYPE bigint;
ALTER TABLE pgbench_tellers ALTER tbalance TYPE bigint;
ALTER TABLE pgbench_accounts ALTER abalance TYPE bigint;
INSERT INTO pgbench_branches (bid, bbalance) SELECT n, 0 FROM generate_series(0, 9) n;
INSERT INTO pgbench_tellers (tid, bid, tbalance) SELECT n, n / 10, 0 FROM generate_series(0, 99) n;
INSERT INTO pgbench_accounts SELECT n, n % 10, 0, '' FROM generate_series(0, :accounts - 1) n;

-- The hottest row comes last, so that it is locked for the shortest time.
CREATE FUNCTION tpcb(account int, teller int, amount int) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
	balance bigint;
BEGIN
	UPDATE pgbench_accounts SET abalance = abalance + amount WHERE aid = account RETURNING abalance INTO balance;
	INSERT INTO pgbench_history (tid, bid, aid, delta, mtime) VALUES (teller, teller / 10, account, amount, now());
	UPDATE pgbench_tellers SET tbalance = tbalance + amount WHERE tid = teller;
	UPDATE pgbench_branches SET bbalance = bbalance + amount WHERE bid = teller / 10;
	RETURN balance;
END $$;

CREATE FUNCTION balanced() RETURNS boolean LANGUAGE sql AS $$
	SELECT (SELECT coalesce(sum(delta), 0) FROM pgbench_history) = ALL (ARRAY[
		(SELECT sum(abalance) FROM pgbench_accounts),
		(SELECT sum(tbalance) FROM pgbench_tellers),
		(SELECT sum(bbalance) FROM pgbench_branches)])
$$;

VACUUM ANALYZE;
CHECKPOINT;
