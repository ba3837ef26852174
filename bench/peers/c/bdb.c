/* Berkeley DB. Variants:
 *   bdb        every table is a B-tree, so locks are on pages
 *   bdb-queue  teller, branch and history are Queues, which lock records */
#include <db.h>
#include <endian.h>
#include <string.h>

#include "engine.h"

static DB_ENV *env;
static DB *db[NTABLES];
static bool is_queue[NTABLES];
static DB_TXN *txn;

static void check(int rc, const char *what)
{
	if (rc != 0)
		die("bdb: %s: %s", what, db_strerror(rc));
}
#define CHECK(call) check(call, #call)

static enum status status(int rc, const char *what)
{
	if (rc == DB_LOCK_DEADLOCK)
		return RETRY;
	check(rc, what);
	return OK;
}

static DBT dbt(const void *p, size_t len)
{
	return (DBT){.data = (void *)p, .size = len, .ulen = len, .flags = DB_DBT_USERMEM};
}

union key { uint64_t be; db_recno_t recno; };

static DBT encode(enum table t, uint64_t key, union key *buf)
{
	if (is_queue[t]) {
		buf->recno = key + 1;
		return dbt(buf, sizeof buf->recno);
	}
	buf->be = htobe64(key);
	return dbt(buf, sizeof buf->be);
}

const char *eng_version(void) { return db_version(NULL, NULL, NULL); }
bool eng_is_data_file(const char *name) { return strncmp(name, "kv", 2) == 0; }

void eng_open(const char *variant, bool create, bool durable)
{
	bool queues = !strcmp(variant, "bdb-queue");
	if (!queues && strcmp(variant, "bdb"))
		die("unknown engine %s", variant);
	CHECK(db_env_create(&env, 0));
	CHECK(env->set_cachesize(env, cache_bytes >> 30, cache_bytes % (1 << 30), 1));
	CHECK(env->set_lg_bsize(env, 4 << 20));
	CHECK(env->set_lg_max(env, 64 << 20));
	CHECK(env->set_lk_detect(env, DB_LOCK_DEFAULT));
	/* The check of the books locks every page of the accounts. */
	uint32_t locks = num_accounts > 2000000 ? num_accounts / 10 : 200000;
	CHECK(env->set_lk_max_locks(env, locks));
	CHECK(env->set_lk_max_objects(env, locks));
	CHECK(env->set_lk_max_lockers(env, 10000));
	CHECK(env->set_tx_max(env, 1000));
	CHECK(env->log_set_config(env, DB_LOG_AUTO_REMOVE, 1));
	CHECK(env->log_set_config(env, DB_LOG_ZERO, durable));
	CHECK(env->set_flags(env, DB_TXN_NOSYNC, !durable));
	uint32_t flags = DB_THREAD | (create ? DB_CREATE : 0);
	/* A copy of a loaded database comes without the regions. */
	CHECK(env->open(env, ".", DB_THREAD | DB_CREATE | DB_INIT_TXN | DB_INIT_LOG | DB_INIT_LOCK | DB_INIT_MPOOL, 0666));
	for (enum table t = 0; t < NTABLES; t++) {
		is_queue[t] = queues && (t == TELLER || t == BRANCH || t == HISTORY);
		CHECK(db_create(&db[t], env, 0));
		CHECK(db[t]->set_pagesize(db[t], 4096));
		if (is_queue[t])
			CHECK(db[t]->set_re_len(db[t], t == HISTORY ? HISTORY_LEN : RECORD_LEN));
		CHECK(db[t]->open(db[t], NULL, table_name[t], NULL, is_queue[t] ? DB_QUEUE : DB_BTREE,
				  flags | DB_AUTO_COMMIT, 0666));
	}
}

void eng_flush(void) { CHECK(env->txn_checkpoint(env, 0, 0, 0)); }

void eng_close(void)
{
	for (enum table t = 0; t < NTABLES; t++)
		CHECK(db[t]->close(db[t], DB_NOSYNC));
	CHECK(env->close(env, 0));
}

enum status eng_begin(bool write) { return status(env->txn_begin(env, NULL, &txn, 0), "begin"); }
void eng_commit(void) { CHECK(txn->commit(txn, 0)); }
void eng_abort(void) { CHECK(txn->abort(txn)); }

enum status eng_get(enum table t, uint64_t key, void *val, size_t len, bool for_update)
{
	union key buf;
	DBT k = encode(t, key, &buf), v = dbt(val, len);
	return status(db[t]->get(db[t], txn, &k, &v, for_update ? DB_RMW : 0), "get");
}

enum status eng_put(enum table t, uint64_t key, const void *val, size_t len, enum put_mode mode)
{
	union key buf;
	DBT k = encode(t, key, &buf), v = dbt(val, len);
	return status(db[t]->put(db[t], txn, &k, &v, is_queue[t] && mode == APPEND ? DB_APPEND : 0), "put");
}

/* scan_all reads a whole B-tree with the bulk interface. */
static void scan_all(enum table t, visit_fn *fn, void *arg)
{
	static uint32_t rows[16 << 10];
	uint64_t be;
	DBT k = dbt(&be, sizeof be), v = dbt(rows, sizeof rows);
	DBC *c;
	CHECK(db[t]->cursor(db[t], txn, &c, 0));
	int rc;
	while ((rc = c->get(c, &k, &v, DB_NEXT | DB_MULTIPLE_KEY)) == 0) {
		void *pos, *key, *val;
		uint32_t key_len, val_len;
		for (DB_MULTIPLE_INIT(pos, &v);;) {
			DB_MULTIPLE_KEY_NEXT(pos, &v, key, key_len, val, val_len);
			if (pos == NULL)
				break;
			memcpy(&be, key, key_len);
			fn(be64toh(be), val, val_len, arg);
		}
	}
	if (rc != DB_NOTFOUND)
		check(rc, "bulk scan");
	CHECK(c->close(c));
}

void eng_scan(enum table t, uint64_t lo, uint64_t hi, visit_fn *fn, void *arg)
{
	if (lo == 0 && hi == MAX_KEY && !is_queue[t]) {
		scan_all(t, fn, arg);
		return;
	}
	union key buf;
	char val[RECORD_LEN];
	DBT k = encode(t, lo, &buf), v = dbt(val, sizeof val);
	DBC *c;
	/* Only the invariant check scans a Queue; a lock per record would not fit. */
	CHECK(db[t]->cursor(db[t], txn, &c, is_queue[t] ? DB_READ_COMMITTED : 0));
	int rc = c->get(c, &k, &v, lo == 0 ? DB_FIRST : DB_SET_RANGE);
	for (; rc == 0; rc = c->get(c, &k, &v, DB_NEXT)) {
		uint64_t key = is_queue[t] ? buf.recno - 1 : be64toh(buf.be);
		if (key > hi)
			break;
		fn(key, val, v.size, arg);
	}
	if (rc != DB_NOTFOUND)
		check(rc, "scan");
	CHECK(c->close(c));
}
