package kill

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/proctest"
)

// A client is one goroutine of a worker.
type client struct {
	*books
	id    clientID
	ctx   context.Context
	env   *libtp.Env
	job   job
	rand  *rand.Rand
	count uint64 // of acknowledged commits
}

// A step is one thing that a client does. A feature joins the rig by a line here.
type step struct {
	name   string
	weight int
	run    func(*client) error
}

var steps = []step{
	{"update", 96, (*client).update},
	{"nested", 16, (*client).nested},
	{"rollback", 16, (*client).rollback},
	{"ordered", 14, (*client).ordered},
	{"prepare", 14, (*client).prepare},
	{"hand over", 10, (*client).handOver},
	{"audit", 6, (*client).view},
	{"compact", 3, (*client).compact},
	{"reindex", 2, (*client).reindex},
	{backup, 1, (*client).backUp},
	{salvage, 1, (*client).salvage},
}

// work takes steps until stop is closed.
func (c *client) work(stop <-chan struct{}) (err error) {
	if c.count, err = c.settledCount(c.ctx, c.env, c.id); err != nil {
		return err
	}
	var deck []step
	for _, s := range steps {
		if c.job.Only == "" || c.job.Only == s.name {
			deck = append(deck, slices.Repeat([]step{s}, s.weight)...)
		}
	}
	for {
		proctest.Say(fmt.Sprint(saysAt, " ", c.id, " ", c.count))
		select {
		case <-stop:
			return nil
		default:
		}
		s := deck[c.rand.IntN(len(deck))]
		if err := s.run(c); err != nil {
			return fmt.Errorf("client %d, step %s: %w", c.id, s.name, err)
		}
	}
}

// settledCount reads a count under a lock, and so waits for a transaction that a dead
// process has left, or that is prepared.
func (b *books) settledCount(ctx context.Context, env *libtp.Env, c clientID) (n uint64, err error) {
	err = env.Update(ctx, func(tx *libtp.Tx) (err error) {
		n, err = b.get(tx, c.count())
		return err
	})
	return n, err
}

func (c *client) anyLevel() libtp.TxOption {
	levels := []libtp.Isolation{libtp.Locking, libtp.Locking, libtp.Optimistic, libtp.Snapshot}
	return libtp.WithIsolation(levels[c.rand.IntN(len(levels))])
}

func (c *client) next(tx *libtp.Tx) error { return c.post(tx, c.id, c.count+1) }

// announce tells the parent that a commit is in flight until the next report.
func (c *client) announce() { proctest.Say(fmt.Sprint(saysTrying, " ", c.id)) }

func (c *client) commit(fn func(*libtp.Tx) error, opt libtp.TxOption) error {
	c.announce()
	err := c.env.Update(c.ctx, fn, opt)
	c.count++
	return err
}

func (c *client) update() error { return c.commit(c.next, c.anyLevel()) }

var errChangedMind = errors.New("changed my mind")

func (c *client) nextAndFail(tx *libtp.Tx) error {
	if err := c.next(tx); err != nil {
		return err
	}
	return errChangedMind
}

func (c *client) nested() error {
	return c.commit(func(tx *libtp.Tx) error {
		return tx.Nested(func(tx *libtp.Tx) error {
			if err := tx.Nested(c.nextAndFail); !errors.Is(err, errChangedMind) {
				return err
			}
			return tx.Nested(c.next)
		})
	}, c.anyLevel())
}

func (c *client) rollback() error {
	if err := c.env.Update(c.ctx, c.nextAndFail, c.anyLevel()); !errors.Is(err, errChangedMind) {
		return fmt.Errorf("want the function's error, got: %w", err)
	}
	return nil
}

// ordered runs the next transaction beside its predecessor in a sequence.
func (c *client) ordered() error {
	var at uint64
	sequence := c.id.sequence()
	err := c.env.Update(c.ctx, func(tx *libtp.Tx) (err error) {
		at, err = tx.Position(string(sequence))
		return err
	})
	if err != nil {
		return err
	}
	second := make(chan error, 1)
	go func() {
		second <- c.commit(func(tx *libtp.Tx) error {
			if err := c.next(tx); err != nil {
				return err
			}
			return c.set(tx, sequence, at+2)
		}, libtp.InOrder(string(sequence), at+2))
	}()
	err = c.env.Update(c.ctx, func(tx *libtp.Tx) error { return c.set(tx, sequence, at+1) }, libtp.InOrder(string(sequence), at+1))
	if err != nil {
		return err
	}
	return <-second
}

// byHand runs the next transaction outside Update, and leaves it to end to end it. It
// reports whether that succeeded. A retryable error promises that it did not.
func (c *client) byHand(end func(*libtp.Tx) error) (bool, error) {
	tx, err := c.env.Begin(c.ctx, c.anyLevel())
	if err != nil {
		return false, err
	}
	if err = c.next(tx); err == nil {
		err = end(tx)
	}
	if libtp.IsRetryable(err) {
		return false, tx.Rollback()
	}
	return err == nil, err
}

// A prepared transaction's id begins with its verdict, so that anyone can resolve it.
const (
	toCommit   = "commit"
	toRollBack = "rollback"
)

func (c *client) prepare() error {
	verdict := toRollBack
	if c.rand.IntN(3) > 0 {
		verdict = toCommit
		c.announce()
	}
	id := fmt.Sprint(verdict, " ", c.id, " ", c.rand.Uint64())
	prepared, err := c.byHand(func(tx *libtp.Tx) error { return tx.Prepare(id) })
	if !prepared {
		return err
	}
	if verdict == toCommit {
		c.count++
	}
	if c.rand.IntN(2) == 0 {
		if err := resolve(c.ctx, c.env, id); err != nil {
			return err
		}
	}
	return c.env.Update(c.ctx, func(tx *libtp.Tx) error { return c.expect(tx, c.id, c.count) })
}

func resolve(ctx context.Context, env *libtp.Env, id string) error {
	end := env.RollbackPrepared
	if strings.HasPrefix(id, toCommit) {
		end = env.CommitPrepared
	}
	if err := end(ctx, id); !errors.Is(err, libtp.ErrNotFound) {
		return err
	}
	return nil // another was quicker
}

func resolveAll(ctx context.Context, env *libtp.Env) error {
	ids, err := env.Prepared(ctx)
	for _, id := range ids {
		err = errors.Join(err, resolve(ctx, env, id))
	}
	return err
}

// pauseLimit is short, since all may have to wait for what a victim has paused.
const pauseLimit = 50 * time.Millisecond

// handOver pauses the next transaction, and commits it in another Env if there can be one.
func (c *client) handOver() (err error) {
	heir := c.env
	if !c.job.Private && c.rand.IntN(4) == 0 {
		if heir, err = c.job.open(); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, heir.Close()) }()
	}
	var token []byte
	paused, err := c.byHand(func(tx *libtp.Tx) (err error) {
		token, err = tx.Pause(pauseLimit)
		return err
	})
	if !paused {
		return err
	}
	c.announce()
	tx, err := heir.Resume(c.ctx, token)
	if errors.Is(err, libtp.ErrNotFound) {
		return nil // it has expired, or a rebuild has rolled it back
	} else if err == nil {
		err = tx.Commit()
	}
	if err == nil {
		c.count++
	} else if libtp.IsRetryable(err) {
		return nil
	}
	return err
}

func (c *client) view() error {
	return c.env.View(c.ctx, func(tx *libtp.Tx) error {
		if err := c.expect(tx, c.id, c.count); err != nil {
			return err
		}
		return c.audit(tx)
	})
}

func (c *client) compact() error { return c.env.Compact(c.ctx, c.shelves[c.rand.IntN(len(c.shelves))]) }
