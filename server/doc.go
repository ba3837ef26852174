// Package server puts an environment behind a socket, for programs that are remote, written in
// another language, or not to be trusted with shared memory. It is the second form of LIBTP
// (Seltzer and Olson, 1992). The server is one more process on the environment, so programs that
// link the library go on working beside it.
//
// The protocol is RESP, so any client of Redis can connect, but the commands are libtp's own.
// docs/server.md lists them, with the errors and the limits.
//
// # One goroutine for each connection
//
// It reads a request, runs it, and gathers the reply. It sends the replies when it would have to
// wait for more input, so those of a pipeline go out together. Two helpers exist only while they
// are needed. If a request has taken a while, one reads ahead, to notice that the client has gone
// and end the wait for a lock. If the kernel will take no more replies, the other sends them, so
// that a client may write a whole pipeline before it reads.
//
// # Why not redcon
//
// github.com/tidwall/redcon, as of v1.6.4, cannot keep the limits. It buffers a whole request, of
// any size, before the handler sees it, so a stranger could fill the memory without a password. It
// gathers the replies to all that it has read with no bound, and then blocks on sending them. And
// nothing reads the socket while a handler runs, so a dropped connection would keep its locks for
// as long as it waits for another.
package server
