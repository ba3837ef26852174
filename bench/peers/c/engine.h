/* What driver.c needs from a storage engine. One adapter is linked into each
 * binary. A process has one open database and at most one open transaction. */
#ifndef ENGINE_H
#define ENGINE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum table { ACCOUNT, TELLER, BRANCH, HISTORY, PART, CONN, CONN_FROM, CONN_TO, KV, NTABLES };
enum { RECORD_LEN = 100, HISTORY_LEN = 50 };
#define MAX_KEY ((uint64_t)INT64_MAX)

/* How a put relates to the keys already there. APPEND is a hint: the key was
 * the largest when it was drawn inside this transaction. */
enum put_mode { UPDATE, INSERT, APPEND };

/* RETRY means "abort and run the transaction again". Other failures are fatal. */
enum status { OK, RETRY };

typedef void visit_fn(uint64_t key, const void *val, size_t len, void *arg);

extern const char *const table_name[NTABLES];
extern int64_t cache_bytes, num_accounts;
_Noreturn void die(const char *fmt, ...) __attribute__((format(printf, 1, 2)));

const char *eng_version(void);
bool eng_is_data_file(const char *name);

/* eng_open opens the database in the current directory. */
void eng_open(const char *variant, bool create, bool durable);
void eng_flush(void); /* checkpoint: bring the data files up to date on disk */
void eng_close(void);

enum status eng_begin(bool write);
void eng_commit(void);
void eng_abort(void);

enum status eng_get(enum table t, uint64_t key, void *val, size_t len, bool for_update);
enum status eng_put(enum table t, uint64_t key, const void *val, size_t len, enum put_mode mode);

/* eng_scan visits the keys in [lo, hi] in order. fn must not call the engine. */
void eng_scan(enum table t, uint64_t lo, uint64_t hi, visit_fn *fn, void *arg);

#endif
