\set account random(0, :accounts - 1)
\set teller random(0, 99)
\set amount random(-999999, 999999)
SELECT tpcb(:account, :teller, :amount);
