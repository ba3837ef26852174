package libtp

import (
	"fmt"
	"io/fs"
	"log/slog"
	"time"

	"github.com/libtp/libtp/logmgr"
)

// Options configures an Env. Zero values mean the defaults.
type Options struct {
	// These hold for this Env alone.

	// NoSync makes commits return without waiting for the disk. They survive the
	// death of every process. A power cut may lose those of the last second, but
	// never part of one.
	NoSync bool
	// ReadOnly refuses writes, and does not create the environment. With the right
	// to write to the directory, the Env still takes part in recovery. Without, or on a
	// full disk, it can read an environment that was closed cleanly and is not in use.
	ReadOnly bool
	// Private keeps all shared state in this process, and every other Env out.
	Private bool
	// LockTimeout ends a wait for a lock. The default is 10 s, and a negative value
	// means none. It is all that ends a goroutine's wait for its own other transaction.
	LockTimeout time.Duration
	// DeadlockInterval makes a waiter look for a deadlock at this interval, and not
	// as soon as it blocks.
	DeadlockInterval time.Duration
	// GroupCommit says how long a committer waits for others to share its sync.
	GroupCommit GroupCommit
	// Methods are access methods of the program's own. Every process that uses
	// their tables, or may have to recover them, must list them.
	Methods []Method
	// SingleHost allows a directory on a network file system, by promising that no
	// other host uses it.
	SingleHost bool
	// AcceptUnclean opens an unprotected environment that was not closed cleanly.
	AcceptUnclean bool
	// Logger hears of recoveries and of failures in the background. By default they
	// are not reported.
	Logger *slog.Logger

	// These are decided by the first Env to open the directory, until all have closed.

	// CacheSize is the size of the shared cache in bytes. The default is 64 MiB, and
	// less than 512 KiB counts as that.
	CacheSize int64
	// RegionDir is where the shared memory's file goes, if not in the directory
	// itself. On a tmpfs the kernel does not keep writing it to disk.
	RegionDir string
	// CheckpointVolume is how many bytes are logged between checkpoints. The default
	// is 64 MiB. More makes writing cheaper, and recovery longer.
	CheckpointVolume int64
	// LogRetention is how many bytes may be logged during the life of a transaction
	// that reads a snapshot, before it gets ErrSnapshotTooOld. The default is 512 MiB.
	LogRetention int64

	// These are decided when the environment is created.

	// Mode is the permissions of all files, whatever the umask. The default is 0600
	// in a new directory, and follows the permissions of an existing one. Files take
	// the directory's group, and those that root makes go to the environment's owner.
	Mode fs.FileMode
	// LogDir is a directory for the log, if not the environment's own. Later openers
	// need give it only if it has moved.
	LogDir string
	// LogSegmentSize is the size of a log file: a power of two from 16 KiB to 1 GiB.
	// The default is 16 MiB.
	LogSegmentSize int64
	// Unprotected does without the log and the locks. Transactions are then neither
	// isolated nor undone, only Sync and Close write to disk for certain, and a crash
	// may ruin the data. Every opener must say so.
	Unprotected bool

	frozen        bool // the disk is full
	salvaging     bool // this is a scratch copy of a damaged environment
	ignoreHeaders bool // of data files, whose pages vouch for themselves
}

// GroupCommit is the thresholds at which waiting committers sync the log: MinActive, WaitingShare,
// Bytes and MaxDelay, as [logmgr.GroupCommit] describes them. The zero value suits most programs.
type GroupCommit = logmgr.GroupCommit

const defaultLockTimeout = 10 * time.Second

func (o *Options) check() error {
	for name, value := range map[string]int64{
		"CacheSize": o.CacheSize, "CheckpointVolume": o.CheckpointVolume, "LogRetention": o.LogRetention,
		"DeadlockInterval": int64(o.DeadlockInterval), "GroupCommit.MinActive": int64(o.GroupCommit.MinActive),
		"GroupCommit.Bytes": o.GroupCommit.Bytes, "GroupCommit.MaxDelay": int64(o.GroupCommit.MaxDelay),
	} {
		if value < 0 {
			return fmt.Errorf("%w: Options.%s is negative", ErrInvalid, name)
		}
	}
	var flaw string
	switch share, size := o.GroupCommit.WaitingShare, o.LogSegmentSize; {
	case !(share >= 0 && share <= 1):
		flaw = "GroupCommit.WaitingShare is not from 0 to 1"
	case size != 0 && (size < 16<<10 || size > 1<<30 || size&(size-1) != 0):
		flaw = "LogSegmentSize is not a power of two from 16 KiB to 1 GiB"
	case o.Mode != 0 && (o.Mode&^fs.ModePerm != 0 || o.Mode&0o600 != 0o600):
		flaw = "Mode must be permissions that let the owner read and write"
	case o.Unprotected && o.LogDir != "":
		flaw = "LogDir is set, and an unprotected environment has no log"
	default:
		return nil
	}
	return fmt.Errorf("%w: Options.%s", ErrInvalid, flaw)
}

// methods returns the built-in access methods, and then the program's own.
func (o *Options) methods() []Method {
	return append([]Method{BTree(), Recno(0), Recno(1), Hash()}, o.Methods...)
}
