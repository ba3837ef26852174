package resp

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"strings"
	"syscall"
	"time"
)

const (
	// DefaultAddress is where a server listens unless it is told otherwise.
	DefaultAddress = "127.0.0.1:7492"
	// MaxRequestField names, in the reply to HELLO, the server's limit on a request.
	MaxRequestField = "max-request"
	// MaxReply has room for the largest value that a table can hold.
	MaxReply = 1<<30 + maxLine

	greetingTimeout = 30 * time.Second
)

// SplitAddress turns "host:port" or "unix:PATH" into the arguments of net.Dial.
func SplitAddress(address string) (network, place string) {
	if path, ok := strings.CutPrefix(address, "unix:"); ok {
		return "unix", path
	}
	return "tcp", address
}

// JoinAddress is the inverse of SplitAddress.
func JoinAddress(a net.Addr) string {
	if a.Network() == "unix" {
		return "unix:" + a.String()
	}
	return a.String()
}

// A Conn is a client's end of a connection.
type Conn struct {
	In         *Reader
	Out        Writer
	MaxRequest int // in bytes, as the server states it

	socket, stream net.Conn // under TLS, and over it
}

// Dial connects, and greets the server, so that a refusal comes before any request whose outcome
// would be in doubt. The password may be empty, and the configuration of TLS nil.
func Dial(ctx context.Context, address, password string, config *tls.Config) (*Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, greetingTimeout)
	defer cancel()
	network, place := SplitAddress(address)
	socket, err := new(net.Dialer).DialContext(ctx, network, place)
	if err != nil {
		return nil, err
	}
	c := &Conn{socket: socket, stream: socket}
	if config != nil {
		if config.ServerName == "" {
			config = config.Clone()
			config.ServerName, _, _ = net.SplitHostPort(place) // without one, TLS says what is missing
		}
		c.stream = tls.Client(socket, config)
	}
	c.In = NewReader(c.stream, MaxReply)
	stop := context.AfterFunc(ctx, c.Close)
	if err = c.greet(password); !stop() {
		err = ctx.Err()
	}
	if err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

func (c *Conn) greet(password string) error {
	if password == "" {
		c.Out.Strings("HELLO", "2")
	} else {
		c.Out.Strings("HELLO", "2", "AUTH", "default", password)
	}
	if err := c.Flush(); err != nil {
		return err
	}
	v, err := c.In.Value()
	if err == nil && v.Kind == Error {
		return ParseError(v.Bytes)
	}
	for left, wanted := v.N, false; err == nil && left > 0; left-- {
		if v, err = c.In.Value(); v.Kind == Array {
			left += v.N
		} else if wanted {
			c.MaxRequest = int(v.N)
		}
		wanted = string(v.Bytes) == MaxRequestField
	}
	if err == nil && c.MaxRequest <= 0 {
		err = malformed("the server is not one of libtp")
	}
	return err
}

// Flush sends the requests in Out.
func (c *Conn) Flush() error { return c.Out.Flush(c.stream) }

// Close drops the connection. Any goroutine may call it, at any time.
func (c *Conn) Close() { _ = c.socket.Close() } // nothing is owed to the server

// Quiet reports, without waiting, whether the server has neither spoken nor hung up.
func (c *Conn) Quiet() (quiet bool) {
	raw, err := c.socket.(syscall.Conn).SyscallConn()
	return err == nil && !c.In.Buffered() && raw.Read(func(fd uintptr) bool {
		var b [1]byte
		_, err := syscall.Read(int(fd), b[:])
		quiet = errors.Is(err, syscall.EAGAIN)
		return true
	}) == nil && quiet
}
