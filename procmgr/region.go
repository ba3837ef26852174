package procmgr

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/vfs"
)

// The errors that all the managers have in common. They are those of package libtp.
var (
	// ErrClosed means that the Region is not open.
	ErrClosed = errs.ErrClosed
	// ErrRestarted means that the call's generation has ended, and with it all
	// that the caller had in the region.
	ErrRestarted = errs.ErrRestarted
	// ErrReadOnly means that a Frozen region would have to write.
	ErrReadOnly = errs.ErrReadOnly
	// ErrInvalid means that a call or an option breaks a documented rule.
	ErrInvalid = errs.ErrInvalid
	// ErrTooLarge means that a size or a number is past a limit.
	ErrTooLarge = errs.ErrTooLarge
	// ErrExists means that a name is taken.
	ErrExists = errs.ErrExists
	// ErrNotFound means that nothing has the name.
	ErrNotFound = errs.ErrNotFound
)

// A ProcessID names one opening of a region, from 1 up. It is used again after
// that opening has been closed or reaped. Zero means nobody.
type ProcessID uint32

// A Generation is the life of a region's contents between two rebuilds.
type Generation uint64

// Options configures a Region. The zero value is a shared region.
type Options struct {
	// RegionDir is where the first opener puts the region's file, if not in the
	// directory itself. Later openers learn the place.
	RegionDir string
	// Private keeps the region in this process's memory, and everyone else out
	// of the directory.
	Private bool
	// ReadOnly allows opening a directory that cannot be written, if nobody is
	// writing to it. The region is then private and Frozen.
	ReadOnly bool
	// Frozen opens the directory as if it could not be written, such as a full one.
	// It fails if anyone has the directory open for writing.
	Frozen bool
	// SingleHost vouches that only this host uses the directory, although it is
	// on a network file system.
	SingleHost bool
	// Logger gets repairs and failures of background work. Nil discards them.
	Logger *slog.Logger
}

// Sizes are the lengths in bytes of a part's own three kinds of memory.
type Sizes struct{ State, Kept, Bulk int64 }

// Memory is a part's share of the region. It may be touched only inside a Call.
type Memory struct {
	// State is zeroed at the start of each generation.
	State []byte
	// Kept is zeroed when the region is made, and outlives rebuilds.
	Kept []byte
	// Bulk has no defined contents, and no disk space until Region.Reserve.
	Bulk []byte
	// Heap is common to all parts. Only what Call.Alloc has given may be touched.
	Heap []byte
}

// A Part is one manager's presence in a region. Any function may be nil. Attach,
// Salvage and Start run in the order of registration, the others in reverse.
//
// During Close, the Call that Reap and Stop get has a context that has ended.
// They may wait for latches, but a Signal's Wait fails unless it is ready.
type Part struct {
	// Name is unique, and at most 16 bytes. All processes must register the same
	// names with the same Layouts in the same order.
	Name string
	// Layout numbers the arrangement of the part's memory.
	Layout uint32
	// Sizes counts only in the process that makes the region.
	Sizes Sizes

	// Attach tells this process where the memory is, without touching it.
	Attach func(Memory)
	// Salvage runs before each generation starts, while no process is inside the
	// gate. It gets what is left of Bulk, if anything, and must trust none of
	// it. When a live region is being rebuilt, ended is the generation that has
	// failed, Kept may be used, and bulk is Bulk itself, of which only what was
	// reserved may be touched; otherwise ended is zero.
	Salvage func(ended Generation, bulk []byte) error
	// Start begins a generation, alone in the region.
	Start func(*Call) error
	// Reap frees what a process left behind, when it closes the region or has
	// died outside the gate. It must bear being repeated.
	Reap func(*Call, ProcessID) error
	// Stop runs in the last process to close the region.
	Stop func(*Call) error
	// Detach frees this process's own resources, after a Close or a failed Open.
	Detach func() error
}

// A Region is one opening of the memory that the users of a directory share. Two
// Regions in one process behave like two processes.
type Region struct {
	path   string
	opts   Options
	logger *slog.Logger
	parts  []Part
	tasks  []*Task

	// Set by Open.
	dir    vfs.Dir
	frozen bool
	locks  *locks
	mapping
	id   ProcessID
	self *slot

	lifecycle sync.Mutex            // held throughout Open and Close
	used      atomic.Bool           // Open or Close has been called
	misuse    atomic.Pointer[error] // for Close to return
	closeErr  error
	linger    time.Duration // how long Open waits for the locks of the dying

	open     atomic.Bool // calls may enter
	nextLane atomic.Uint32
	sleepers [channels]sleepers
	watch    watch
	repairs  repairs
	closing  context.Context // ends when Close begins
	cancel   context.CancelFunc
	workers  sync.WaitGroup
	order    raceOrder
}

// New returns a Region for an existing directory. Register its parts and tasks,
// and then call Open.
func New(dir string, opts Options) *Region {
	r := &Region{path: dir, opts: opts, logger: opts.Logger, linger: lingering}
	if r.logger == nil {
		r.logger = slog.New(slog.DiscardHandler)
	}
	r.closing, r.cancel = context.WithCancel(context.Background())
	r.repairs.init()
	return r
}

// Register adds a part. It must precede Open: a later part is left out, which is
// logged and makes Close return ErrInvalid.
func (r *Region) Register(p Part) {
	if r.inTime(p.Name) {
		r.parts = append(r.parts, p)
	}
}

// inTime reports whether a part or a task can still be added.
func (r *Region) inTime(name string) bool {
	if !r.used.Load() {
		return true
	}
	err := fmt.Errorf("%w: %q was registered after Open", ErrInvalid, name)
	r.misuse.CompareAndSwap(nil, &err)
	r.logger.Error(err.Error())
	return false
}

// Dir returns the directory, as an absolute path once Open has been called.
func (r *Region) Dir() string { return r.path }

// Process returns the id of this opening.
func (r *Region) Process() ProcessID { return r.id }

// Volatile reports whether the region's memory dies with this process.
func (r *Region) Volatile() bool { return r.opts.Private || r.frozen }

// Frozen reports whether the directory cannot be written. The parts must then
// change no file, and tasks do not run.
func (r *Region) Frozen() bool { return r.frozen }
