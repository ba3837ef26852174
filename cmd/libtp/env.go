package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/spf13/pflag"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/control"
)

// An intent is what a command may do to an environment.
type intent int

const (
	toRead   intent = iota
	toWrite         // but not to make it
	toCreate        // if need be, and to write
)

// An opener opens environments as the flags say.
type opener struct {
	intent  intent
	options libtp.Options
	cache   int // bytes
}

// envFlags declares the flags of every command that opens an environment. They go last.
func envFlags(flags *pflag.FlagSet, intent intent) *opener {
	o := &opener{intent: intent}
	flags.DurationVar(&o.options.LockTimeout, "lock-timeout", 0, "wait this `long` for a lock; negative is for ever (default 10s)")
	flags.StringVar(&o.options.LogDir, "log-dir", "", "the log's `directory`, if it has moved or the environment is new")
	flags.BoolVar(&o.options.SingleHost, "single-host", false, "allow a network file system, which no other host is using")
	flags.BoolVar(&o.options.AcceptUnclean, "accept-unclean", false, "open an unprotected environment that was not closed")
	return o
}

// cacheFlag declares the flag of the commands whose speed depends on the cache.
func (o *opener) cacheFlag(flags *pflag.FlagSet) {
	sizeFlag(flags, &o.cache, "cache", 64<<20, "the cache's `size`, unless the environment is in use already")
}

// with opens the environment in dir, runs fn, and closes it.
func (o *opener) with(ctx context.Context, dir string, fn func(*libtp.Env) error) (err error) {
	if dir == "" {
		return usagef("the directory's name is empty")
	}
	options := o.options
	options.ReadOnly, options.CacheSize = o.intent == toRead, int64(o.cache)
	switch ctl, err := control.Read(dir); {
	case err == nil:
		options.Unprotected = options.Unprotected || ctl.Unprotected
	case o.intent != toCreate:
		// This open creates nothing, and tells a wrong name from a lost control file.
		options.ReadOnly = true
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	env, err := libtp.Open(dir, &options)
	if errors.Is(err, libtp.ErrNotFound) && errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%w: there is no environment in %s", libtp.ErrNotFound, dir)
	} else if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, env.Close()) }()
	return fn(env)
}

// isUnprotected reports whether dir holds an environment without a log or locks.
func isUnprotected(dir string) bool {
	ctl, err := control.Read(dir)
	return err == nil && ctl.Unprotected
}

// view runs fn on a snapshot, and only once: unlike Env.View, it may print as it goes.
func (o *opener) view(ctx context.Context, dir string, fn func(*libtp.Tx) error) error {
	return o.with(ctx, dir, func(env *libtp.Env) error {
		tx, err := env.Begin(ctx, libtp.ReadOnly())
		if err != nil {
			return err
		}
		if err := fn(tx); err != nil {
			_ = tx.Rollback() // it has nothing to undo
			return err
		}
		return tx.Commit()
	})
}

// update runs fn in a transaction, as Env.Update does.
func (o *opener) update(ctx context.Context, dir string, fn func(*libtp.Tx) error) error {
	return o.with(ctx, dir, func(env *libtp.Env) error { return env.Update(ctx, fn) })
}
