package isolation

import (
	"syscall"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/access"
	"github.com/libtp/libtp/internal/envtest"
	"github.com/libtp/libtp/internal/proctest"
)

// A watched method tells of each step to a leaf, from inside the engine.
type watched struct {
	access.Method
	step func()
}

type watchedNumbered struct {
	watched
	length int
}

func watch(m access.Method, step func()) access.Method {
	if n, ok := m.(access.Numbered); ok {
		return &watchedNumbered{watched{m, step}, n.RecordLength()}
	}
	return &watched{m, step}
}

func (w *watched) Name() string { return "watched" }

func (w *watched) Find(f *access.File, key []byte, near access.View) (access.View, error) {
	w.step()
	return w.Method.Find(f, key, near)
}

func (w *watched) Next(f *access.File, key []byte, leaf access.View) (access.View, error) {
	w.step()
	return w.Method.Next(f, key, leaf)
}

func (w *watchedNumbered) RecordLength() int { return w.length }

const trapName = "trap"

var dieInside = proctest.Register("die-inside", func(args []string) error {
	opts := options()
	opts.Methods = []access.Method{watch(libtp.BTree(), func() {
		_ = syscall.Kill(syscall.Getpid(), syscall.SIGKILL)
		select {}
	})}
	env, trap, err := join(args[0], opts, trapName)
	if err != nil {
		return err
	}
	return env.View(background, func(tx *libtp.Tx) error {
		_, err := trap.get(tx, 1)
		return err
	})
})

// rebuild has a process die inside the engine, and waits for the survivors to recover.
func (r *rig) rebuild() {
	envtest.Table(r.T, r.env, trapName, r.opts.Methods[0])
	before := r.stats().Recovery.Rebuilds
	if proctest.Start(r.T, dieInside, r.dir).Wait() == nil {
		r.Fatal("the child did not die")
	}
	r.await("a rebuild", func() bool { return r.stats().Recovery.Rebuilds > before })
}
