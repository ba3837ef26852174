package isolation

import (
	"context"
	"slices"

	"github.com/libtp/libtp"
	"github.com/libtp/libtp/internal/proctest"
)

// background is the context of a child, which ends by being killed.
var background = context.Background()

// join opens, in a child, a table that the parent has made.
func join(dir string, opts libtp.Options, name string) (env *libtp.Env, r rows, err error) {
	if env, err = libtp.Open(dir, &opts); err == nil {
		r, err = openRows(env, name)
	}
	return env, r, err
}

func openRows(env *libtp.Env, name string) (r rows, err error) {
	err = env.View(background, func(tx *libtp.Tx) (err error) {
		r.table, err = tx.OpenTable(name)
		return err
	})
	return r, err
}

func kindNamed(name string) kind {
	return allKinds[slices.IndexFunc(allKinds, func(k kind) bool { return k.name == name })]
}

// childRole registers a child that joins the rig, says what fn returns, and waits to be killed.
func childRole(name string, fn func(env *libtp.Env, r rows, args []string) (string, error)) string {
	return proctest.Register(name, func(args []string) error {
		env, r, err := join(args[0], options(), tableName)
		if err != nil {
			return err
		}
		answer, err := fn(env, r, args[1:])
		if err != nil {
			return err
		}
		proctest.Say(answer)
		<-proctest.Orders()
		return env.Close()
	})
}

// inChild runs a role to its answer, and kills it.
func (r *rig) inChild(role string, args ...string) string {
	r.Helper()
	child := proctest.Start(r.T, role, append([]string{r.dir}, args...)...)
	answer, ok := child.Next()
	if child.Kill(); !ok {
		r.Fatalf("the child %s failed", role)
	}
	return answer
}
