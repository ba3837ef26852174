package logmgr

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/libtp/libtp/internal/errs"
	"github.com/libtp/libtp/internal/shm"
	"github.com/libtp/libtp/internal/vfs"
	"github.com/libtp/libtp/procmgr"
)

var (
	// ErrCorrupt means that the log's files are damaged or missing.
	ErrCorrupt = errs.ErrCorrupt
	// ErrTrimmed means that a record has been given up by Trim.
	ErrTrimmed = errors.New("libtp: log record has been trimmed")
)

// Options configures a Log. Zero values mean the defaults.
type Options struct {
	// Dir is an existing directory for the log, if not the region's.
	Dir string
	// Identity is written in every file, and a file with another is refused.
	Identity uint64
	// MustExist is asked when there is no log. If it says true, that is damage,
	// and no new log is begun.
	MustExist func() (bool, error)
	// SegmentSize is the span of a file: a power of two from 16 KiB to 1 GiB,
	// by default 16 MiB. It counts when the log is created.
	SegmentSize int64
	// Spare is how many bytes of trimmed segments are kept for reuse, by default
	// and at least four segments' worth.
	Spare int64
	// GroupCommit holds for the commits of this process.
	GroupCommit GroupCommit
}

const (
	defaultSegmentSize = 16 << 20

	// The ring is followed by room for one record, so that an append can run
	// past its end in one piece.
	ringSize = 4 << 20
	// ringCapacity is how much of the ring no append can be overwriting.
	ringCapacity = ringSize - maxRecord

	flushPeriod = 400 * time.Millisecond
)

// state is the log's share of the region. The marks never go back, and
// synced <= written <= end <= prepared.
type state struct {
	appending procmgr.Latch
	end       atomic.Uint64
	reserved  int64         // room promised to rollbacks
	nextChore LSN           // where an append next looks whether tasks are due
	spokenFor atomic.Uint64 // end plus reserved, as of the last such look
	_         [shm.CacheLine - 40]byte

	writing procmgr.Latch
	written atomic.Uint64 // handed to the kernel
	syncing procmgr.Latch // held for every sync of a segment in use
	synced  atomic.Uint64
	_       [shm.CacheLine - 32]byte

	group group

	preparing procmgr.Latch // held to change the files or the head
	prepared  atomic.Uint64 // the files have room up to here
	bookmark  atomic.Uint64
	trimmed   atomic.Uint64 // nothing before it may be read

	// Constant within a generation.
	start       LSN // of the generation
	salt        uint32
	segmentSize int64
}

// A Log is one process's handle on the log. It is safe for concurrent use.
type Log struct {
	region *procmgr.Region
	opts   Options
	types  []*Handler // by Type

	state *state
	kept  *kept
	ring  []byte

	files    atomic.Pointer[segments]
	mended   mended // handed from Salvage to Start
	flusher  *procmgr.Task
	preparer *procmgr.Task
	farewell farewell

	lastIdleSync time.Time // belongs to the flusher
}

// New adds a log to a region that has not been opened yet. The region's Open creates or mends
// the files, and reports an unfit option.
func New(r *procmgr.Region, opts Options) *Log {
	opts.SegmentSize = cmp.Or(opts.SegmentSize, defaultSegmentSize)
	opts.GroupCommit.setDefaults()
	l := &Log{region: r, opts: opts}
	l.files.Store(new(segments))
	l.farewell.done = make(chan struct{})
	r.Register(procmgr.Part{
		Name:   "log",
		Layout: 1,
		Sizes: procmgr.Sizes{
			State: int64(shm.SizeOf[state]()), Kept: int64(shm.SizeOf[kept]()), Bulk: ringSize + maxRecord,
		},
		Attach: func(m procmgr.Memory) {
			l.state, l.kept, l.ring = shm.View[state](m.State), shm.View[kept](m.Kept), m.Bulk
		},
		Salvage: l.mend,
		Start:   l.start,
		Reap:    l.reap,
		Stop:    l.dropSpares,
		Detach: func() error {
			close(l.farewell.done)
			return l.files.Load().closeBefore(^segmentNo(0))
		},
	})
	l.flusher = r.Every("log flush", flushPeriod, l.flushInBackground)
	l.preparer = r.Every("log preparation", time.Second, l.prepareAhead)
	return l
}

func (l *Log) openDir() (vfs.Dir, error) {
	dir, err := vfs.OpenDir(l.region.Dir())
	dir.ReadOnly = l.region.Frozen()
	if err != nil || l.opts.Dir == "" {
		return dir, err
	}
	path, err := filepath.Abs(l.opts.Dir)
	return dir.At(path), err
}

func (l *Log) start(*procmgr.Call) error {
	s, m := l.state, l.mended
	s.start, s.salt, s.segmentSize = m.start, m.salt, m.head.segmentSize
	for _, mark := range []*atomic.Uint64{&s.end, &s.written, &s.synced} {
		mark.Store(uint64(m.start))
	}
	s.prepared.Store(uint64(m.head.prepared))
	s.bookmark.Store(uint64(m.head.bookmark))
	return l.region.Reserve(l.ring)
}

// A Handler says what a type of record means. Its functions run inside the gate,
// in any process, and must not keep the record.
type Handler struct {
	// Name is for people.
	Name string
	// Describe says for people what a record holds. It may be nil.
	Describe func(r *Record) string
	// Redo repeats the record's effect unless it is there already. It may be nil.
	Redo func(c *procmgr.Call, r *Record) error
	// Undo reverses the record's effect, and logs that with Log.Compensate. Nil
	// means that a rollback leaves the effect in place.
	Undo func(c *procmgr.Call, chain *Chain, r *Record) error
}

// Register adds a type of record. It must precede the opening of the region, and
// every process that shares the log must register the same types. Those below FirstUserType
// are libtp's own. It fails with procmgr.ErrExists if the type is taken.
func (l *Log) Register(t Type, h Handler) error {
	if old := l.handler(t); old != nil {
		return fmt.Errorf("%w: log record type %d is %q", errs.ErrExists, t, old.Name)
	}
	if l.state != nil {
		return fmt.Errorf("%w: log record type %d is registered after the opening of the region", errs.ErrInvalid, t)
	}
	l.types = append(l.types, make([]*Handler, max(int(t)+1-len(l.types), 0))...)
	l.types[t] = &h
	return nil
}

func (l *Log) handler(t Type) *Handler {
	if int(t) < len(l.types) {
		return l.types[t]
	}
	return nil
}

// Handler returns the handler for a record. An unknown type is an error.
func (l *Log) Handler(r *Record) (Handler, error) {
	h := l.handler(r.Type)
	if h == nil {
		return Handler{}, fmt.Errorf("libtp: the log record at %d needs a handler for type %d, and %w", r.LSN, r.Type, errs.ErrUnfit)
	}
	return *h, nil
}

// End returns the LSN that the next record will get.
func (l *Log) End(*procmgr.Call) LSN { return LSN(l.state.end.Load()) }

// Synced returns the position before which every record is durable.
func (l *Log) Synced(*procmgr.Call) LSN { return LSN(l.state.synced.Load()) }

// Stats counts since the region was made.
type Stats struct {
	// Commits is how many times somebody has had to wait for a sync.
	Commits uint64
	// Syncs is how many times the log has been synced.
	Syncs uint64
	// Bytes is how much log has been written.
	Bytes uint64
}

// Stats returns the counts of all processes together.
func (l *Log) Stats(*procmgr.Call) Stats {
	return Stats{l.kept.commits.Load(), l.kept.syncs.Load(), l.kept.bytes.Load()}
}
