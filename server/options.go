package server

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"io/fs"
	"log/slog"
	"time"

	"github.com/libtp/libtp"
)

// Options configures a Server. Zero values mean the defaults.
type Options struct {
	// Password, unless it is empty, must be given on each connection, by AUTH or HELLO. It has at
	// most 1,024 bytes.
	Password string
	// TLS, unless it is nil, is spoken on every connection. Give Serve a plain listener.
	TLS *tls.Config
	// Insecure allows listening beyond loopback without both a Password and TLS.
	Insecure bool
	// SocketMode is the permissions of a Unix socket. The default is 0600.
	SocketMode fs.FileMode
	// ReadOnly refuses all writes, whatever the Env allows.
	ReadOnly bool

	// MaxConnections is how many clients may be connected. The default is 4,096.
	MaxConnections int
	// MaxRequest is the size of the largest request, in bytes. The default is 16 MiB. Until the
	// password is given, it is at most 4 KiB.
	MaxRequest int
	// MaxUnread is how many bytes of replies may wait for one client, beyond the kernel's buffers.
	// The default is 16 MiB. A client that has so many, and takes none for two seconds, is dropped.
	MaxUnread int
	// IdleTimeout is how long a transaction may wait for its next request before it is rolled back.
	// The default is 30 s, and a negative value means for ever.
	IdleTimeout time.Duration
	// LoginTimeout is how long a client has for TLS and the password. The default is 10 s.
	LoginTimeout time.Duration

	// Logger hears of connections that were refused or dropped, and never of keys, values or
	// passwords. By default nothing is reported.
	Logger *slog.Logger
}

// The limits on a client that has not given the password.
const (
	strangerRequest = 4 << 10
	strangerUnread  = 4 << 10
	maxPassword     = 1 << 10
)

func (o *Options) withDefaults() (filled Options, err error) {
	if o != nil {
		filled = *o
	}
	o = &filled
	switch {
	case o.MaxConnections < 0 || o.MaxRequest < 0 || o.MaxUnread < 0 || o.LoginTimeout < 0:
		return filled, fmt.Errorf("%w: a limit of the server is negative", libtp.ErrInvalid)
	case len(o.Password) > maxPassword:
		return filled, fmt.Errorf("%w: a password has at most %d bytes", libtp.ErrInvalid, maxPassword)
	case o.SocketMode&^fs.ModePerm != 0:
		return filled, fmt.Errorf("%w: the mode of a socket is at most 0777", libtp.ErrInvalid)
	}
	o.SocketMode = cmp.Or(o.SocketMode, 0o600)
	o.MaxConnections = cmp.Or(o.MaxConnections, 4096)
	o.MaxRequest = cmp.Or(o.MaxRequest, 16<<20)
	o.MaxUnread = cmp.Or(o.MaxUnread, 16<<20)
	o.IdleTimeout = cmp.Or(o.IdleTimeout, 30*time.Second)
	o.LoginTimeout = cmp.Or(o.LoginTimeout, 10*time.Second)
	o.Logger = cmp.Or(o.Logger, slog.New(slog.DiscardHandler))
	return filled, nil
}
