/* The workloads of ../README.md for the C engines. ../kv is its twin: keep
 * the two in step. */
#define _GNU_SOURCE
#include <dirent.h>
#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <signal.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "engine.h"

enum {
	TELLERS = 100, BRANCHES = 10,
	FANOUT = 3, HOPS = 7, OO1_LEN = 32,
	PER_TXN = 1000,
	MAX_CLIENTS = 256, WARMUP_NS = 300000000,
};

const char *const table_name[NTABLES] = {
	"account", "teller", "branch", "history", "part", "conn", "conn_from", "conn_to", "kv",
};
static const char *engine, *workload;
static int64_t num_parts, num_pairs, near_parts;
int64_t cache_bytes, num_accounts;

void die(const char *fmt, ...)
{
	va_list ap;
	va_start(ap, fmt);
	vfprintf(stderr, fmt, ap);
	va_end(ap);
	fputc('\n', stderr);
	_exit(1);
}

static void alone(enum status s)
{
	if (s != OK)
		die("conflict in a transaction that cannot have one");
}

static int64_t now(void)
{
	struct timespec ts;
	clock_gettime(CLOCK_MONOTONIC, &ts);
	return ts.tv_sec * INT64_C(1000000000) + ts.tv_nsec;
}

static double seconds_since(int64_t t) { return (now() - t) / 1e9; }

/* SplitMix64, so that C and Go draw the same numbers. */
static uint64_t next(uint64_t *rng)
{
	uint64_t z = *rng += 0x9e3779b97f4a7c15;
	z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
	z = (z ^ z >> 27) * 0x94d049bb133111eb;
	return z ^ z >> 31;
}

static void fill(uint64_t *rng, char *p, size_t len)
{
	for (size_t i = 0; i < len; i += 8) {
		uint64_t v = next(rng);
		memcpy(p + i, &v, len - i < 8 ? len - i : 8);
	}
}

/* Records begin with 64-bit fields. */
static int64_t field(const void *rec, int i)
{
	int64_t v;
	memcpy(&v, (const char *)rec + 8 * i, 8);
	return v;
}

static void set_field(void *rec, int i, int64_t v) { memcpy((char *)rec + 8 * i, &v, 8); }

static void begin_report(void)
{
	printf("{\"engine\":\"%s\",\"version\":\"%s\",\"workload\":\"%s\"", engine, eng_version(), workload);
}

struct total { int64_t rows, sum; uint64_t next_key; };

static void add_row(uint64_t key, const void *val, size_t len, void *arg)
{
	struct total *t = arg;
	t->rows++;
	t->sum += (uint64_t)(len >= 8 ? field(val, 0) : 0);
	t->next_key = key + 1;
}

static struct total total(enum table t)
{
	struct total sum = {0};
	alone(eng_begin(false));
	eng_scan(t, 0, MAX_KEY, add_row, &sum);
	eng_commit();
	return sum;
}

/* load inserts n records whose first field is zero, PER_TXN to a transaction. */
static void load(enum table t, int n, bool random_keys)
{
	uint64_t rng = 1;
	char rec[RECORD_LEN];
	for (int i = 0; i < n;) {
		alone(eng_begin(true));
		for (int end = i + PER_TXN; i < end && i < n; i++) {
			uint64_t key = random_keys ? next(&rng) >> 1 : (uint64_t)i;
			fill(&rng, rec, sizeof rec);
			set_field(rec, 0, 0);
			alone(eng_put(t, key, rec, sizeof rec, random_keys ? INSERT : APPEND));
		}
		eng_commit();
	}
}

/* ---- Latency histogram: 32 buckets per power of two, in nanoseconds. ---- */

enum { SUB = 32, BUCKETS = 40 * SUB };

static int bucket(int64_t ns)
{
	if (ns < 2 * SUB)
		return ns;
	int shift = 58 - __builtin_clzll(ns);
	return shift * SUB + (ns >> shift);
}

static double quantile_us(const int64_t *hist, double q)
{
	int64_t n = 0, seen = 0;
	for (int b = 0; b < BUCKETS; b++)
		n += hist[b];
	for (int b = 0; b < BUCKETS; b++) {
		seen += hist[b];
		if (seen > 0 && seen >= q * n)
			return (b < 2 * SUB ? b : ldexp(b % SUB + SUB + 0.5, b / SUB - 1)) / 1e3;
	}
	return 0;
}

/* ---- TPC-B and its read-only variant. ---- */

struct client { _Alignas(64) int64_t commits, timed, retries, hist[BUCKETS]; };

static struct {
	atomic_int ready;
	_Atomic int64_t start;
	_Alignas(64) _Atomic uint64_t next_history;
	struct client client[MAX_CLIENTS];
} *shared;

static void tpcb_init(void)
{
	eng_open(engine, true, true);
	load(ACCOUNT, num_accounts, false);
	load(TELLER, TELLERS, false);
	load(BRANCH, BRANCHES, false);
	eng_flush();
	eng_close();
}

/* tpcb_check dies unless the invariant holds. It returns the history's total. */
static struct total tpcb_check(void)
{
	struct total a = total(ACCOUNT), t = total(TELLER), b = total(BRANCH), h = total(HISTORY);
	if (a.rows != num_accounts || t.rows != TELLERS || b.rows != BRANCHES)
		die("wrong row counts: run init first");
	if (a.sum != h.sum || t.sum != h.sum || b.sum != h.sum)
		die("invariant broken: account %" PRId64 ", teller %" PRId64 ", branch %" PRId64
		    ", history %" PRId64, a.sum, t.sum, b.sum, h.sum);
	return h;
}

static enum status tpcb_body(bool write, const uint64_t id[3], int64_t delta)
{
	char rec[RECORD_LEN], hist[HISTORY_LEN] = {0};
	for (enum table t = ACCOUNT; t <= BRANCH; t++) {
		if (eng_get(t, id[t], rec, sizeof rec, write) != OK)
			return RETRY;
		if (!write)
			continue;
		set_field(rec, 0, field(rec, 0) + delta);
		if (eng_put(t, id[t], rec, sizeof rec, UPDATE) != OK)
			return RETRY;
		set_field(hist, 1 + t, id[t]);
	}
	if (!write)
		return OK;
	set_field(hist, 0, delta);
	return eng_put(HISTORY, shared->next_history++, hist, sizeof hist, APPEND);
}

/* tpcb_txn runs one transaction to its commit and returns the retries it took. */
static int tpcb_txn(bool write, uint64_t *rng)
{
	uint64_t account = next(rng) % num_accounts, teller = next(rng) % TELLERS;
	uint64_t id[3] = {account, teller, teller / (TELLERS / BRANCHES)};
	int64_t delta = (int64_t)(next(rng) % 1999999) - 999999;
	for (int retries = 0;; retries++) {
		if (eng_begin(write) != OK)
			continue;
		if (tpcb_body(write, id, delta) == OK) {
			eng_commit();
			return retries;
		}
		eng_abort();
	}
}

static void run_client(struct client *c, uint64_t rng, bool write, bool durable, double secs)
{
	eng_open(engine, false, durable);
	if (!write)
		total(ACCOUNT); /* fault in this process's mappings and private cache */
	shared->ready++;
	while (shared->start == 0)
		usleep(2000);
	int64_t start = shared->start, end = start + secs * 1e9;
	for (int64_t t0 = now(), t1; t0 < end; t0 = t1) {
		int retries = tpcb_txn(write, &rng);
		t1 = now();
		c->commits++;
		if (t1 < start)
			continue;
		c->hist[bucket(t1 - t0)]++;
		c->retries += retries;
		c->timed += t1 < end;
	}
	eng_close();
}

static void tpcb(bool write, int clients, bool durable, double secs)
{
	shared = mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	if (shared == MAP_FAILED)
		die("mmap: %s", strerror(errno));
	eng_open(engine, false, durable);
	struct total before = tpcb_check();
	eng_close();
	shared->next_history = before.next_key;

	for (int i = 0; i < clients; i++) {
		pid_t pid = fork();
		if (pid < 0)
			die("fork: %s", strerror(errno));
		if (pid == 0) {
			prctl(PR_SET_PDEATHSIG, SIGKILL);
			uint64_t seed = before.next_key * MAX_CLIENTS + i;
			run_client(&shared->client[i], next(&seed), write, durable, secs);
			_exit(0);
		}
		/* One at a time, so that opens do not contend. */
		for (; shared->ready <= i; usleep(200))
			if (waitpid(-1, NULL, WNOHANG) > 0)
				die("a client failed to start");
	}
	shared->start = now() + WARMUP_NS;
	for (int status; wait(&status) > 0;)
		if (status != 0)
			die("a client failed");

	struct client all = {0};
	int64_t slowest = INT64_MAX;
	for (struct client *c = shared->client; c < shared->client + clients; c++) {
		all.commits += c->commits;
		all.timed += c->timed;
		all.retries += c->retries;
		for (int b = 0; b < BUCKETS; b++)
			all.hist[b] += c->hist[b];
		if (c->timed < slowest)
			slowest = c->timed;
	}
	if (write) {
		eng_open(engine, false, durable);
		int64_t added = tpcb_check().rows - before.rows;
		if (added != all.commits)
			die("%" PRId64 " commits but %" PRId64 " new history rows", all.commits, added);
		eng_flush();
		eng_close();
	}
	begin_report();
	printf(",\"clients\":%d,\"sync\":%s,\"tps\":%.0f,\"p50_us\":%.2f,\"p99_us\":%.2f,\"max_us\":%.0f,"
	       "\"retries\":%" PRId64 ",\"txns\":%" PRId64 ",\"min_client_txns\":%" PRId64 "%s}\n",
	       clients, durable ? "true" : "false", all.timed / secs, quantile_us(all.hist, 0.5),
	       quantile_us(all.hist, 0.99), quantile_us(all.hist, 1), all.retries, all.timed, slowest,
	       write ? ",\"invariant\":\"ok\"" : "");
}

/* ---- OO1. Each operation returns the number of parts it touched. ---- */

static uint64_t oo1_rng = 1, oo1_parts;

/* add_parts adds n parts whose connections lead to parts below limit. */
static int add_parts(int n, uint64_t limit)
{
	char rec[OO1_LEN];
	for (int i = 0; i < n; i++) {
		uint64_t id = oo1_parts++;
		fill(&oo1_rng, rec, sizeof rec);
		alone(eng_put(PART, id, rec, sizeof rec, APPEND));
		uint64_t lo = id < (uint64_t)near_parts / 2 ? 0 : id - near_parts / 2;
		if (lo > limit - near_parts)
			lo = limit - near_parts;
		for (uint64_t conn = id * FANOUT; conn < (id + 1) * FANOUT; conn++) {
			bool near = next(&oo1_rng) % 10 != 0;
			uint64_t to = near ? lo + next(&oo1_rng) % near_parts : next(&oo1_rng) % limit;
			fill(&oo1_rng, rec, sizeof rec);
			set_field(rec, 0, id);
			set_field(rec, 1, to);
			alone(eng_put(CONN, conn, rec, sizeof rec, APPEND));
			alone(eng_put(CONN_FROM, id << 32 | conn, "", 0, APPEND));
			alone(eng_put(CONN_TO, to << 32 | conn, "", 0, INSERT));
		}
	}
	return n;
}

struct conn_list { int n; uint32_t id[256]; };

static void add_conn(uint64_t key, const void *val, size_t len, void *arg)
{
	struct conn_list *l = arg;
	if (l->n == sizeof l->id / sizeof *l->id)
		die("too many connections at one part");
	l->id[l->n++] = (uint32_t)key;
}

static int traverse(enum table index, uint64_t part, int hops)
{
	char rec[OO1_LEN];
	alone(eng_get(PART, part, rec, sizeof rec, false));
	if (hops == 0)
		return 1;
	struct conn_list conns;
	conns.n = 0;
	eng_scan(index, part << 32, part << 32 | UINT32_MAX, add_conn, &conns);
	int visited = 1;
	for (int i = 0; i < conns.n; i++) {
		alone(eng_get(CONN, conns.id[i], rec, sizeof rec, false));
		visited += traverse(index, field(rec, index == CONN_FROM ? 1 : 0), hops - 1);
	}
	return visited;
}

static int oo1_lookup(void)
{
	char rec[OO1_LEN];
	for (int i = 0; i < 1000; i++)
		alone(eng_get(PART, next(&oo1_rng) % num_parts, rec, sizeof rec, false));
	return 1000;
}

static int oo1_forward(void) { return traverse(CONN_FROM, next(&oo1_rng) % num_parts, HOPS); }
static int oo1_reverse(void) { return traverse(CONN_TO, next(&oo1_rng) % num_parts, HOPS); }
static int oo1_insert(void) { return add_parts(100, oo1_parts + 100); }

static void oo1_measure(const char *name, int (*op)(void), bool write, int warm, int timed)
{
	int64_t ns = 0, parts = 0;
	for (int i = -warm; i < timed; i++) {
		int64_t t0 = now();
		alone(eng_begin(write));
		int n = op();
		eng_commit();
		if (i >= 0) {
			ns += now() - t0;
			parts += n;
		}
	}
	printf(",\"%s_ms\":%.3f,\"%s_parts\":%.2f", name, ns / 1e6 / timed, name, (double)parts / timed);
}

static void oo1(void)
{
	eng_open(engine, true, true);
	while (oo1_parts < (uint64_t)num_parts) {
		alone(eng_begin(true));
		add_parts(PER_TXN, num_parts);
		eng_commit();
	}
	eng_flush();
	eng_close();
	eng_open(engine, false, true);
	for (enum table t = PART; t <= CONN_TO; t++)
		total(t);
	begin_report();
	oo1_measure("lookup", oo1_lookup, false, 10, 50);
	oo1_measure("forward", oo1_forward, false, 10, 50);
	oo1_measure("reverse", oo1_reverse, false, 10, 50);
	oo1_measure("insert", oo1_insert, true, 2, 20);
	if (total(CONN_TO).rows != (int64_t)oo1_parts * FANOUT)
		die("wrong number of connections");
	puts("}");
	eng_close();
}

/* ---- Bulk load and scan. ---- */

static double data_mib(void)
{
	DIR *d = opendir(".");
	if (d == NULL)
		die("opendir: %s", strerror(errno));
	double bytes = 0;
	struct stat st;
	for (struct dirent *e; (e = readdir(d)) != NULL;)
		if (eng_is_data_file(e->d_name) && stat(e->d_name, &st) == 0)
			bytes += st.st_blocks * 512.0;
	closedir(d);
	return bytes / (1 << 20);
}

static double time_scan(void)
{
	int64_t t0 = now();
	if (total(KV).rows != num_pairs)
		die("scan found the wrong number of rows");
	return seconds_since(t0);
}

static void bulk(bool random_keys)
{
	eng_open(engine, true, false);
	int64_t t0 = now();
	load(KV, num_pairs, random_keys);
	double load_s = seconds_since(t0);
	t0 = now();
	eng_flush();
	eng_close();
	double flush_s = seconds_since(t0), mib = data_mib();
	eng_open(engine, false, false);
	double first_scan_s = time_scan(), scan_s = time_scan();
	eng_close();
	begin_report();
	printf(",\"load_s\":%.3f,\"flush_s\":%.3f,\"data_mib\":%.1f,\"first_scan_s\":%.4f,\"scan_s\":%.4f}\n",
	       load_s, flush_s, mib, first_scan_s, scan_s);
}

static int64_t setting(const char *name, int64_t otherwise)
{
	const char *text = getenv(name);
	int64_t n = text ? atoll(text) : otherwise;
	if (n <= 0)
		die("%s must be a positive number", name);
	return n;
}

int main(int argc, char **argv)
{
	const char *usage = "usage: %s ENGINE DIR init|oo1|load-seq|load-rand\n"
			    "       %s ENGINE DIR tpcb|read CLIENTS sync|nosync SECONDS";
	if (argc != 4 && argc != 7)
		die(usage, argv[0], argv[0]);
	engine = argv[1];
	workload = argv[3];
	num_accounts = setting("PEERS_ACCOUNTS", 1000000);
	num_parts = setting("PEERS_PARTS", 20000);
	num_pairs = setting("PEERS_PAIRS", 1000000);
	cache_bytes = setting("PEERS_CACHE", 512 << 20);
	near_parts = num_parts / 100;
	if (num_parts % PER_TXN != 0)
		die("PEERS_PARTS must be a multiple of %d", PER_TXN);
	/* The workloads that create a database insist on a new directory. */
	if ((argc == 4 && mkdir(argv[2], 0777) != 0) || chdir(argv[2]) != 0)
		die("%s: %s", argv[2], strerror(errno));

	if (argc == 7) {
		int clients = atoi(argv[4]);
		double secs = atof(argv[6]);
		bool write = !strcmp(workload, "tpcb"), durable = !strcmp(argv[5], "sync");
		if (clients < 1 || clients > MAX_CLIENTS || secs <= 0 ||
		    (!write && strcmp(workload, "read")) || (!durable && strcmp(argv[5], "nosync")))
			die(usage, argv[0], argv[0]);
		tpcb(write, clients, durable, secs);
	} else if (!strcmp(workload, "init"))
		tpcb_init();
	else if (!strcmp(workload, "oo1"))
		oo1();
	else if (!strcmp(workload, "load-seq"))
		bulk(false);
	else if (!strcmp(workload, "load-rand"))
		bulk(true);
	else
		die(usage, argv[0], argv[0]);
	return 0;
}
