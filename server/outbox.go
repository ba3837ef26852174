package server

import (
	"errors"
	"net"
	"sync"
	"syscall"
	"time"
)

const (
	chunkSize = 32 << 10
	// patience is how long a client whose outbox is full may take nothing from it.
	patience = 2 * time.Second
)

var errUnread = errors.New("the client does not read its replies")

// An outbox sends what the kernel takes at once, and queues the rest for a goroutine of its own.
// Many clients write a whole pipeline before they read, so a server that waited for them would
// deadlock. One goroutine calls write and drain.
type outbox struct {
	limit int // on queued

	conn    net.Conn
	raw     syscall.RawConn // nil if there is no descriptor, and so everything is queued
	pending []byte
	try     func(fd uintptr) bool // writes some of pending

	mutex    sync.Mutex
	chunks   [][]byte
	queued   int // bytes, with the chunk on its way; the sender runs while it is not zero
	failure  error
	progress chan struct{}
}

func (o *outbox) init(c net.Conn) {
	o.conn, o.progress = c, make(chan struct{}, 1)
	// Only these two are sure to add nothing between Write and the descriptor.
	switch c := c.(type) {
	case *net.TCPConn:
		o.raw, _ = c.SyscallConn()
	case *net.UnixConn:
		o.raw, _ = c.SyscallConn()
	}
	o.try = func(fd uintptr) bool {
		// The sender meets any error again.
		if n, _ := syscall.Write(int(fd), o.pending); n > 0 {
			o.pending = o.pending[n:]
		}
		return true
	}
}

func (o *outbox) write(p []byte) (int, error) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	o.pending = p
	defer func() { o.pending = nil }()
	if o.queued == 0 && o.failure == nil && o.raw != nil {
		o.failure = o.raw.Write(o.try)
	}
	for len(o.pending) > 0 && o.awaitAtMost(o.limit-1) == nil {
		n := min(len(o.pending), chunkSize, o.limit-o.queued)
		if len(o.chunks) == 0 || len(o.chunks[len(o.chunks)-1])+n > chunkSize {
			o.chunks = append(o.chunks, nil)
		}
		if o.queued == 0 {
			go o.send()
		}
		last := &o.chunks[len(o.chunks)-1]
		*last, o.pending, o.queued = append(*last, o.pending[:n]...), o.pending[n:], o.queued+n
	}
	return len(p) - len(o.pending), o.failure
}

// awaitAtMost waits for the queue to shrink, for as long as it does. It needs the mutex.
func (o *outbox) awaitAtMost(bytes int) error {
	for o.queued > bytes && o.failure == nil {
		before := o.queued
		o.mutex.Unlock()
		stalled := false
		select {
		case <-o.progress:
		case <-time.After(patience):
			stalled = true
		}
		if o.mutex.Lock(); stalled && o.queued == before {
			o.failure = errUnread
		}
	}
	return o.failure
}

func (o *outbox) drain() error {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	return o.awaitAtMost(0)
}

func (o *outbox) send() {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	for o.queued > 0 && o.failure == nil {
		chunk := o.chunks[0]
		o.chunks[0], o.chunks = nil, o.chunks[1:]
		o.mutex.Unlock()
		_, err := o.conn.Write(chunk)
		o.mutex.Lock()
		if o.queued -= len(chunk); o.failure == nil {
			o.failure = err
		}
		select {
		case o.progress <- struct{}{}:
		default:
		}
	}
}
