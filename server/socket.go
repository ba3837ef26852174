package server

import (
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// watchDelay is how long the connection's goroutine may be away from the socket before another
	// watches it. Most requests are over by then, and cost only the setting of a timer.
	watchDelay = 20 * time.Millisecond
	// maxAhead bounds what the watcher reads. A hang-up behind more than that is seen only when the
	// request that waits is over.
	maxAhead = 1 << 20
	// lingerTime is how long a client has to read the server's last words.
	lingerTime = 250 * time.Millisecond
)

var longAgo = time.Unix(1, 0)

// A socket is a connection that notices a hang-up even while nobody reads it, and whose writes do
// not wait for the reader. It lies under TLS, which could not survive an interrupted write.
type socket struct {
	net.Conn
	out outbox
	// until is the deadline of the next Read, or zero.
	until time.Time
	// trusted lets the watcher read more than a client without the password may send at once.
	trusted atomic.Bool

	hungUp  func()
	timer   *time.Timer
	armed   bool
	watched chan struct{} // the watcher hands back the next two by it
	ahead   []byte
	failure error

	mutex                    sync.Mutex // orders the changes of the deadline
	deadline                 time.Time
	reading, woken, recalled bool
}

func newSocket(c net.Conn, hungUp func()) *socket {
	s := &socket{Conn: c, hungUp: hungUp, watched: make(chan struct{}, 1)}
	s.out.init(c)
	s.timer = time.AfterFunc(time.Hour, s.watch)
	s.timer.Stop()
	return s
}

func (s *socket) Write(p []byte) (int, error) { return s.out.write(p) }

func (s *socket) Read(p []byte) (n int, err error) {
	s.stopWatching()
	switch {
	case len(s.ahead) > 0:
		n = copy(p, s.ahead)
		if s.ahead = s.ahead[n:]; len(s.ahead) == 0 {
			s.ahead = nil
		}
	case s.failure != nil:
		return 0, s.failure
	default:
		n, err = s.await(p)
	}
	if s.armed = err == nil && s.failure == nil; s.armed {
		s.timer.Reset(watchDelay)
	}
	return n, err
}

func (s *socket) await(p []byte) (int, error) {
	s.mutex.Lock()
	woken := s.woken
	s.woken, s.reading = false, !woken
	s.setDeadline(s.until)
	s.mutex.Unlock()
	if woken {
		return 0, os.ErrDeadlineExceeded
	}
	n, err := s.Conn.Read(p)
	s.mutex.Lock()
	s.reading = false
	s.mutex.Unlock()
	return n, err
}

// wake makes the present Read, or the next, time out. Any goroutine may call it.
func (s *socket) wake() {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.woken = true; s.reading {
		s.setDeadline(longAgo)
	}
}

// setDeadline needs the mutex.
func (s *socket) setDeadline(t time.Time) {
	if !t.Equal(s.deadline) {
		s.deadline = t
		_ = s.SetReadDeadline(t) // if the connection is closed, reading says so
	}
}

// watch reads ahead, since the end of the stream shows only after all that comes before it.
func (s *socket) watch() {
	defer func() { s.watched <- struct{}{} }()
	s.mutex.Lock()
	if !s.recalled {
		s.setDeadline(time.Time{})
	}
	s.mutex.Unlock()
	for len(s.ahead) < strangerRequest || len(s.ahead) < maxAhead && s.trusted.Load() {
		s.ahead = slices.Grow(s.ahead, 512)
		n, err := s.Conn.Read(s.ahead[len(s.ahead):cap(s.ahead)])
		if s.ahead = s.ahead[:len(s.ahead)+n]; errors.Is(err, os.ErrDeadlineExceeded) {
			return
		} else if err != nil {
			s.failure = err
			s.hungUp()
			return
		}
	}
}

func (s *socket) stopWatching() {
	if s.armed && !s.timer.Stop() {
		s.mutex.Lock()
		s.recalled = true
		s.setDeadline(longAgo)
		s.mutex.Unlock()
		<-s.watched
		s.recalled = false
	}
	s.armed = false
}

// linger lets the last replies arrive. Closing a TCP socket with input unread resets it, and the
// client may then lose what it has not read yet.
func (s *socket) linger() {
	s.stopWatching()
	if s.out.drain() != nil {
		return
	}
	if tcp, ok := s.Conn.(*net.TCPConn); ok && tcp.CloseWrite() == nil && tcp.SetReadDeadline(time.Now().Add(lingerTime)) == nil {
		_, _ = io.Copy(io.Discard, tcp) // until the client hangs up too, or the time is over
	}
}
