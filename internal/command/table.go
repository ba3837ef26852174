// Package command is the command language of the server and the shell: one table of commands,
// and the session that runs them.
package command

import "strings"

// Prefix begins the name of every command that is libtp's own.
const Prefix = "TP."

// A Command is one row of the table.
type Command struct {
	Name, Usage, Summary string
	// Keywords are the fixed words among its arguments.
	Keywords []string

	least, most int // arguments
	traits      traits
	run         func(s *Session, args [][]byte) error
}

const many = 1 << 30

type traits uint8

const (
	anonymous traits = 1 << iota // it needs no password
	writes                       // a read-only session refuses it
	mayWrite                     // whether it writes depends on its arguments or its transaction
	begins                       // what follows is a transaction, even if this fails
	ends                         // what follows is no transaction, even if this fails
	always                       // it runs even in a transaction that has failed
	alone                        // it cannot be part of a transaction
	hidden                       // it is for stock clients, not for people
)

// Hidden reports whether the command is only there for stock clients of Redis.
func (c *Command) Hidden() bool { return c.traits&hidden != 0 }

// Begins reports whether a transaction is under way after the command, even if that failed.
func (c *Command) Begins() bool { return c.traits&begins != 0 }

// Ends reports whether no transaction is under way after the command, even if that failed.
func (c *Command) Ends() bool { return c.traits&ends != 0 }

// Commits reports whether the command may make a lasting change.
func (c *Command) Commits(inTransaction bool) bool {
	if inTransaction {
		return c.Ends() && c.traits&mayWrite != 0
	}
	return !c.Ends() && c.traits&(writes|mayWrite) != 0
}

var (
	table  []Command
	byName = map[string]*Command{}
)

// All returns the table, in the order of the help.
func All() []Command { return table }

// Find returns the command of a name in any case, or nil.
func Find(name []byte) *Command {
	var upper [32]byte
	if len(name) > len(upper) {
		return nil
	}
	for i, c := range name {
		upper[i] = toUpper(c)
	}
	return byName[string(upper[:len(name)])]
}

// FindShort is Find for a name that may lack the Prefix.
func FindShort(name []byte) *Command {
	var long [32]byte
	if c := Find(append(append(long[:0], Prefix...), name...)); c != nil {
		return c
	}
	return Find(name)
}

func toUpper(c byte) byte {
	if 'a' <= c && c <= 'z' {
		return c - 'a' + 'A'
	}
	return c
}

// is reports whether a word is a keyword, in any case.
func is(word []byte, keyword string) bool {
	if len(word) != len(keyword) {
		return false
	}
	for i, c := range word {
		if toUpper(c) != keyword[i] {
			return false
		}
	}
	return true
}

func add(name, usage string, least, most int, t traits, run func(*Session, [][]byte) error, summary string) {
	var keywords []string
	for _, word := range strings.FieldsFunc(usage, func(c rune) bool { return strings.ContainsRune(" []{}|.", c) }) {
		if word[0] >= 'A' && word[0] <= 'Z' {
			keywords = append(keywords, word)
		}
	}
	table = append(table, Command{name, usage, summary, keywords, least, most, t, run})
}

func init() {
	add("TP.BEGIN", "[LOCKING|OPTIMISTIC|SNAPSHOT|READONLY] [LENIENT]", 0, 2, begins|alone, (*Session).begin,
		"Begin a transaction. Any error fails it, but for refusals if it is LENIENT")
	add("TP.COMMIT", "", 0, 0, ends|always|mayWrite, (*Session).commit, "Commit the transaction")
	add("TP.ROLLBACK", "", 0, 0, ends|always, (*Session).rollback, "Undo the transaction, if there is one")

	add("TP.GET", "table key", 2, 2, 0, reading(get), "Return a key's value, or null")
	add("TP.GETFORUPDATE", "table key", 2, 2, writes, writing(getForUpdate), "Return a value that is going to be written")
	add("TP.PUT", "table key value", 3, 3, writes, writing(put), "Set a key's value")
	add("TP.INSERT", "table key value", 3, 3, writes, writing(insert), "Add a key that must not be there")
	add("TP.DELETE", "table key [value]", 2, 3, writes, writing(remove), "Remove a key, or one of its duplicates")
	add("TP.APPEND", "table value", 2, 2, writes, writing(appendRecord), "Add a record to a recno table, and return its number")
	add("TP.SCAN", "table [FROM key] [TO key] [PREFIX bytes] [KEY key] [LIMIT count] [CURSOR cursor]", 1, many, 0, reading(scan),
		"Return the next page's cursor or null, and a page of keys and values")
	add("TP.MINI", miniUsage(), 0, many, mayWrite, (*Session).mini,
		"Compare, read, and write if all comparisons hold, atomically")

	add("TP.TABLES", "", 0, 0, 0, reading(tables), "List the tables")
	add("TP.CREATE", "table [BTREE|HASH|RECNO length] [PAD byte] [DUPLICATES|SORTEDDUPLICATES]", 1, 6, writes, writing(create),
		"Create a table, by default a B-tree")
	add("TP.RENAME", "table name", 2, 2, writes, writing(rename), "Give a table another name")
	add("TP.DROP", "table", 1, 1, writes, writing(drop), "Remove a table")

	add("TP.PREPARE", "id", 1, 1, ends|always|mayWrite, (*Session).prepare, "End the transaction with the first phase of a two-phase commit")
	add("TP.PREPARED", "", 0, 0, 0, (*Session).prepared, "List the ids of the prepared transactions")
	add("TP.COMMITPREPARED", "id", 1, 1, writes|alone, (*Session).commitPrepared, "Commit a prepared transaction")
	add("TP.ROLLBACKPREPARED", "id", 1, 1, writes|alone, (*Session).rollbackPrepared, "Undo a prepared transaction")
	add("TP.STATS", "", 0, 0, 0, (*Session).stats, "Return statistics in Prometheus's format")

	add("PING", "[text]", 0, 1, 0, (*Session).ping, "Return PONG, or the text")
	add("QUIT", "", 0, 0, anonymous|always, (*Session).quit, "Roll back, and leave")
	add("AUTH", "[default] password", 1, 2, hidden|anonymous|always, (*Session).auth, "Give the password")
	add("HELLO", "[2|3 [AUTH default password] [SETNAME name]]", 0, 6, hidden|anonymous|always, (*Session).hello,
		"Choose the version of the protocol, and describe the server")
	add("ECHO", "text", 1, 1, hidden, (*Session).ping, "Return the text")
	add("CLIENT", "SETNAME|SETINFO|GETNAME ...", 1, 3, hidden, (*Session).client, "Accept a client's name, and forget it")
	add("COMMAND", "[COUNT|LIST|DOCS]", 0, many, hidden, (*Session).command, "Describe the commands")
	add("SELECT", "0", 1, 1, hidden, (*Session).selectDatabase, "Choose the only database")
	add("INFO", "", 0, many, hidden, (*Session).info, "Say that the server is ready")
	add("MULTI", "", 0, 0, hidden|begins, (*Session).multi, "Fail, as do all commands up to EXEC or DISCARD")
	add("EXEC", "", 0, 0, hidden|ends|always, (*Session).multi, "Fail, and end the transaction")
	add("DISCARD", "", 0, 0, hidden|ends|always, (*Session).rollback, "Undo the transaction, if there is one")

	for i := range table {
		byName[table[i].Name] = &table[i]
	}
}
