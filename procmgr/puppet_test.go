package procmgr

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/libtp/libtp/internal/proctest"
)

// A puppet is a member in a child process. It answers each order with "ok" or
// the error.
type puppet struct{ *proctest.Child }

var puppetRole = proctest.Register("puppet", func(args []string) error {
	m := newMember(args[0], Options{RegionDir: args[1]})
	m.linger = lingering
	for order := range proctest.Orders() {
		verb, argument, _ := strings.Cut(order, " ")
		if err := m.obey(verb, argument); err != nil {
			proctest.Say(strings.ReplaceAll(err.Error(), "\n", "; "))
		} else {
			proctest.Say("ok")
		}
	}
	return nil
})

func (m *member) obey(verb, argument string) error {
	ctx := context.Background()
	n, _ := strconv.ParseInt(argument, 10, 64)
	switch verb {
	case "open":
		return m.Open()
	case "close":
		return m.Close()
	case "pause-in":
		m.on(argument, func() error {
			proctest.Say("paused")
			<-proctest.Orders()
			return nil
		})
		return nil
	case "count":
		for range n {
			if err := m.Do(ctx, m.count); err != nil {
				return err
			}
		}
		return nil
	case "rally":
		return m.Do(ctx, func(c *Call) error { return m.rally(c, 1, n) })
	case "sleep":
		return m.Do(ctx, m.forever)
	case "hold":
		return m.Do(ctx, m.hold)
	case "scribble":
		return m.Do(ctx, func(*Call) error { copy(m.bulk, argument); return nil })
	case "abandon":
		return m.Do(ctx, abandon)
	case "churn":
		return churn(m.path)
	case "open-unprivileged":
		m.opts.ReadOnly = argument == "read-only"
		return m.openUnprivileged()
	}
	return fmt.Errorf("unknown order %q", verb)
}

// hold keeps the board half-changed until the next order.
func (m *member) hold(c *Call) error {
	m.latch.Lock(c)
	m.left++
	proctest.Say("holding")
	<-proctest.Orders()
	m.right++
	m.latch.Unlock(c)
	return nil
}

const nobody = 65534

func (m *member) openUnprivileged() error {
	if syscall.Getuid() == 0 && (syscall.Setgid(nobody) != nil || syscall.Setuid(nobody) != nil) {
		return errors.New("privileged")
	}
	if err := m.Open(); err != nil || !m.Frozen() {
		return err
	}
	return errors.Join(fmt.Errorf("frozen with %q", m.salvaged), m.Do(context.Background(), m.count))
}

var errGaveUp = errors.New("gave up")

func abandon(c *Call) error {
	c.Abandon(errGaveUp)
	return nil
}

// churn opens, counts and closes until something fails.
func churn(dir string) error {
	for {
		m := newMember(dir, Options{})
		m.linger = lingering
		if err := m.Open(); err != nil {
			return err
		}
		proctest.Say("open")
		for range 20 {
			if err := m.Do(context.Background(), m.count); err != nil && !errors.Is(err, ErrRestarted) {
				return err
			}
		}
		if err := m.Close(); err != nil {
			return err
		}
	}
}

// startPuppet starts a puppet, and sees the orders through.
func startPuppet(t testing.TB, dir, regionDir string, orders ...string) puppet {
	t.Helper()
	p := puppet{proctest.Start(t, puppetRole, dir, regionDir)}
	for _, order := range orders {
		p.ask(order, "ok")
	}
	return p
}

func (p puppet) ask(order, answer string) {
	p.Send(order)
	p.Expect(answer)
}

// holder starts a puppet that is inside the gate, with the latch.
func holder(t *testing.T, dir string) puppet {
	t.Helper()
	p := startPuppet(t, dir, "", "open")
	p.ask("hold", "holding")
	return p
}
