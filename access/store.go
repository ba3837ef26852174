package access

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libtp/libtp/bufmgr"
	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/shm"
	"github.com/libtp/libtp/lockmgr"
	"github.com/libtp/libtp/logmgr"
	"github.com/libtp/libtp/procmgr"
	"github.com/libtp/libtp/recovery"
	"github.com/libtp/libtp/txn"
)

// Managers are what a Store is built on. An unprotected Store has only a region and
// a cache. The cache's Check must be CheckPage.
type Managers struct {
	Region   *procmgr.Region
	Cache    *bufmgr.Cache
	Log      *logmgr.Log
	Locks    *lockmgr.Manager
	Txns     *txn.Manager
	Recovery *recovery.Manager
}

func (m Managers) check() error {
	protected := m.Log != nil
	if m.Region == nil || m.Cache == nil || (m.Locks != nil) != protected || (m.Txns != nil) != protected || (m.Recovery != nil) != protected {
		return fmt.Errorf("%w: a Store needs a region and a cache, and all of the other managers or none", errs.ErrInvalid)
	}
	return nil
}

// Options configures a Store.
type Options struct {
	// Methods are those that tables may use. The first keeps the catalog, so it
	// must be ordered, without parameters, and always the same.
	Methods []Method
	// ReadOnly refuses transactions that could write.
	ReadOnly bool
	// AcceptUnclean opens an unprotected Store that was not closed cleanly.
	AcceptUnclean bool
	// Salvaging makes recovery pass over damaged pages. It is for a copy that is
	// about to be salvaged.
	Salvaging bool
	// Logger gets damage that purge finds. Nil discards it.
	Logger *slog.Logger
}

type state struct {
	// catalogChanges counts creations and drops, so that what a Table remembers of
	// the catalog can be trusted while it stands.
	catalogChanges atomic.Uint64
	_              [shm.CacheLine - 8]byte

	// scanned says of some tables that a gap of one may have been locked. Inserts into the
	// others need not look for the next key.
	scanned [256]atomic.Bool

	garbage garbage
	turns   [turnCount]turn
}

func (s *state) noteScan(t tableID) {
	if flag := s.scanFlag(t); !flag.Load() {
		flag.Store(true)
	}
}

func (s *state) scanFlag(t tableID) *atomic.Bool { return &s.scanned[int(t)%len(s.scanned)] }

// start allows for the gaps that recovery has locked for prepared transactions.
func (s *Store) start(c *procmgr.Call) error {
	if s.txns.Stats(c).Prepared > 0 {
		for i := range s.state.scanned {
			s.state.scanned[i].Store(true)
		}
	}
	return nil
}

// A Store is one process's handle on the tables of a directory. It is safe for
// concurrent use. With Tx, Table and Cursor it is what package libtp wraps, and that package
// describes their calls in full. A Method has no use for them.
type Store struct {
	region   *procmgr.Region
	cache    *bufmgr.Cache
	log      *logmgr.Log
	locks    *lockmgr.Manager
	txns     *txn.Manager
	recovery *recovery.Manager

	opts          Options
	methods       map[string]Method
	catalog       *Table
	catalogLayout *layout
	state         *state

	works sync.Pool
	// handles are those last opened, by id, for whoever opens a table in every transaction.
	handles  [256]atomic.Pointer[Table]
	keyFuncs sync.Map // of an index's tableID to its KeyFunc
	purger   *procmgr.Task
	redo     redoState
}

// New adds a Store to a region that has not been opened yet, after its managers.
func New(m Managers, opts Options) (*Store, error) {
	if err := m.check(); err != nil {
		return nil, err
	}
	s := &Store{
		region: m.Region, cache: m.Cache, log: m.Log, locks: m.Locks, txns: m.Txns, recovery: m.Recovery,
		opts: opts, methods: map[string]Method{},
	}
	if s.opts.Logger == nil {
		s.opts.Logger = slog.New(slog.DiscardHandler)
	}
	if err := s.registerMethods(); err != nil {
		return nil, err
	}
	part := procmgr.Part{
		Name:   "access",
		Layout: 1,
		Sizes:  procmgr.Sizes{State: int64(shm.SizeOf[state]())},
		Attach: func(mem procmgr.Memory) { s.state = shm.View[state](mem.State) },
	}
	if s.log == nil {
		part.Start, part.Stop = s.startUnprotected, s.stopUnprotected
		m.Region.Register(part)
		return s, nil
	}
	part.Start, part.Stop = s.start, s.purgeAtClose
	m.Region.Register(part)
	s.purger = m.Region.Every("purge", 200*time.Millisecond, s.purgeAll)
	s.recovery.SetHooks(recovery.Hooks{Create: s.createCatalog, Redone: s.redone, Pending: s.pendingGarbage})
	return s, errors.Join(
		s.log.Register(changeType, logmgr.Handler{Name: "change", Describe: describeChange, Redo: s.redoChange, Undo: s.undoChange}),
		s.log.Register(restoreType, logmgr.Handler{Name: "restore", Describe: describeChange, Redo: s.redoChange}),
		s.log.Register(actionType, logmgr.Handler{Name: "action", Describe: describeAction, Redo: s.redoAction}),
		s.log.Register(pieceType, logmgr.Handler{Name: "piece", Describe: describeAction, Redo: s.redoAction, Undo: s.undoPiece}),
		s.log.Register(unpieceType, logmgr.Handler{Name: "unpiece", Describe: describeAction, Redo: s.redoAction}),
		s.log.Register(leftoverType, logmgr.Handler{Name: "leftover"}),
	)
}

// CheckMethods says why New would refuse some methods.
func CheckMethods(methods []Method) error {
	return (&Store{opts: Options{Methods: methods}, methods: map[string]Method{}}).registerMethods()
}

// reservedPrefix lets a release add a method without taking the name of somebody's own.
const reservedPrefix = "libtp/"

func (s *Store) registerMethods() error {
	for _, m := range s.opts.Methods {
		if m == nil || m.Name() == "" || len(m.Name()) > maxMethodName {
			return fmt.Errorf("%w: an access method must have a name of 1 to %d bytes", errs.ErrInvalid, maxMethodName)
		}
		if strings.HasPrefix(m.Name(), reservedPrefix) {
			return fmt.Errorf("%w: the access method %q: names that begin with %q are kept for later releases",
				errs.ErrInvalid, m.Name(), reservedPrefix)
		}
		if s.methods[m.Name()] != nil {
			return fmt.Errorf("%w: two access methods are named %q", errs.ErrInvalid, m.Name())
		}
		s.methods[m.Name()] = m
	}
	if len(s.methods) == 0 {
		return fmt.Errorf("%w: the catalog needs an access method", errs.ErrInvalid)
	}
	first := s.opts.Methods[0]
	if _, configured := first.(Configured); configured || traitsOf(first) != (traits{}) {
		return fmt.Errorf("%w: the first access method keeps the catalog, and %q has parameters, numbers or no order",
			errs.ErrInvalid, first.Name())
	}
	s.catalog = s.newTable(catalogID, "the catalog", first, new(entry))
	s.catalogLayout = &layout{file: catalogFile}
	return nil
}

// Ready refuses a nil Store or a nil context, as every call does. It is for a caller that is
// about to use the Managers directly.
func (s *Store) Ready(ctx context.Context) error {
	switch {
	case s == nil:
		return fmt.Errorf("%w: the Env did not come from a successful Open", errs.ErrInvalid)
	case ctx == nil:
		return fmt.Errorf("%w: the context is nil", errs.ErrInvalid)
	}
	return nil
}

// do runs fn inside the gate, and again if the region is rebuilt under it.
func (s *Store) do(ctx context.Context, fn func(*procmgr.Call) error) error {
	if err := s.Ready(ctx); err != nil {
		return err
	}
	for {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := s.region.Do(ctx, fn); !errs.Retryable(err) {
			return err
		}
	}
}

// Sync makes every commit so far durable. In an unprotected Store it writes all
// changed pages to disk.
func (s *Store) Sync(ctx context.Context) error {
	return s.do(ctx, func(c *procmgr.Call) error {
		if s.log == nil {
			return s.cache.Flush(c, 0)
		}
		return s.log.Await(c, s.log.End(c))
	})
}

// Checkpoint purges what it can, and takes a checkpoint. In an unprotected Store it
// is Sync.
func (s *Store) Checkpoint(ctx context.Context) error {
	if s == nil || s.log == nil || s.region.Frozen() {
		return s.Sync(ctx)
	}
	return s.do(ctx, func(c *procmgr.Call) error {
		// Purge needs room in the log, which the checkpoint may be the way to.
		_ = s.purgeAll(c)
		return s.recovery.Checkpoint(c)
	})
}
