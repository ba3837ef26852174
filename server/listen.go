package server

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"net"
	"os"
	"syscall"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/resp"
)

// Listen listens at "host:port" or "unix:PATH", for a Server with the same options. The empty
// address is 127.0.0.1:7492. One beyond loopback is ErrInvalid, and is never bound, unless the
// options allow it. A socket that a dead server has left behind is replaced.
func Listen(address string, opts *Options) (net.Listener, error) {
	o, err := opts.withDefaults()
	if err != nil {
		return nil, err
	}
	network, place := resp.SplitAddress(cmp.Or(address, resp.DefaultAddress))
	if network == "unix" {
		l, err := listenUnix(place, o.SocketMode)
		if err != nil {
			return nil, fmt.Errorf("listen %s: %w", address, err)
		}
		return l, nil
	}
	resolved, err := net.ResolveTCPAddr(network, place)
	if err == nil {
		err = o.allows(resolved)
	}
	if err != nil {
		return nil, err
	}
	return net.Listen(network, resolved.String())
}

func (o *Options) allows(address net.Addr) error {
	tcp, _ := address.(*net.TCPAddr)
	if address.Network() == "unix" || tcp != nil && tcp.IP.IsLoopback() || o.Insecure || o.Password != "" && o.TLS != nil {
		return nil
	}
	return fmt.Errorf("%w: %s is beyond loopback, which needs both a password and TLS, or to be declared insecure",
		libtp.ErrInvalid, address)
}

// listenUnix sets the mode between bind and listen, when nobody can connect yet. The umask cannot
// do it, as it belongs to the whole process.
func listenUnix(path string, mode fs.FileMode) (_ net.Listener, err error) {
	if longest := len(syscall.RawSockaddrUnix{}.Path) - 1; path == "" || path[0] == '@' || path[0] == 0 || len(path) > longest {
		return nil, fmt.Errorf("%w: a socket needs a path in the file system, of at most %d bytes", libtp.ErrInvalid, longest)
	}
	syscall.ForkLock.RLock()
	fd, err := syscall.Socket(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err == nil {
		syscall.CloseOnExec(fd)
	}
	syscall.ForkLock.RUnlock()
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(fd), path)
	defer file.Close() //nolint:errcheck // The listener has a descriptor of its own.

	address := &syscall.SockaddrUnix{Name: path}
	if err = syscall.Bind(fd, address); errors.Is(err, syscall.EADDRINUSE) && abandoned(path) && os.Remove(path) == nil {
		err = syscall.Bind(fd, address)
	}
	if err != nil {
		return nil, err
	}
	var l net.Listener
	if err = os.Chmod(path, mode); err == nil {
		err = syscall.Listen(fd, math.MaxInt16) // the kernel lowers it to its own limit
	}
	if err == nil {
		l, err = net.FileListener(file)
	}
	if err != nil {
		return nil, errors.Join(err, os.Remove(path))
	}
	l.(*net.UnixListener).SetUnlinkOnClose(true)
	return l, nil
}

// abandoned reports whether a path is a socket at which nobody listens.
func abandoned(path string) bool {
	if info, err := os.Lstat(path); err != nil || info.Mode().Type() != fs.ModeSocket {
		return false
	}
	c, err := net.Dial("unix", path)
	if err == nil {
		_ = c.Close() // it was only a knock
	}
	return errors.Is(err, syscall.ECONNREFUSED)
}
