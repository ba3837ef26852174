package isolation

import (
	"fmt"
	"slices"
)

// A version of a row is the id of the transaction that wrote it, or one of these. No row
// is both inserted and deleted in a history, so a read that finds nothing names one version.
const (
	missing  = absent
	original = "original"
)

// An event is what a transaction did. It reads each row before it writes it, which
// gives the order of the row's versions.
type event struct {
	ID     string
	Kind   string
	After  string // a transaction whose commit had returned when this one began
	Reads  state
	Writes state
}

type rowVersion struct {
	row     uint64
	version string
}

// A graph has an edge wherever one moment must come before another.
type graph map[string][]edge

type edge struct{ to, why string }

func (g graph) add(from, to, why string) {
	if from != to {
		g[from] = append(g[from], edge{to, why})
	}
}

// dependencies returns the graph of the committed transactions, or what is wrong with
// their reads and writes. A transaction is one moment. With allowSkew, one at the
// Snapshot level is two: it reads at the first and writes at the second.
func dependencies(committed []event, initial, final state, allowSkew bool) (graph, error) {
	writer, overwriter := map[rowVersion]string{}, map[rowVersion]string{}
	latest := state{}
	latest.apply(initial)
	for _, e := range committed {
		for row, version := range e.Writes {
			old := rowVersion{row, e.Reads[row]}
			if rival, ok := overwriter[old]; ok {
				return nil, fmt.Errorf("lost update: %s and %s both replaced %v", rival, e.ID, old)
			}
			writer[rowVersion{row, version}], overwriter[old] = e.ID, e.ID
		}
	}
	g := graph{}
	for _, e := range committed {
		start := e.ID
		if allowSkew && e.Kind == snapshot.name {
			start += " begins"
			g.add(start, e.ID, "commits")
		}
		g.add(e.After, start, "returned before")
		for row, version := range e.Reads {
			read := rowVersion{row, version}
			if id, ok := writer[read]; ok {
				g.add(id, start, fmt.Sprintf("wrote row %d for %s", row, e.Kind))
			} else if version != initial[row] {
				return nil, fmt.Errorf("dirty read: %s (%s) saw %v, which nobody committed", e.ID, e.Kind, read)
			}
			if id, ok := overwriter[read]; ok {
				g.add(start, id, fmt.Sprintf("(%s) read row %d before", e.Kind, row))
			}
		}
		for row, version := range e.Writes {
			if _, replaced := overwriter[rowVersion{row, version}]; !replaced {
				latest[row] = version
			}
		}
	}
	for _, s := range []state{latest, final} {
		for row := range s {
			if latest[row] != final[row] {
				return nil, fmt.Errorf("row %d ends as %q, and its last version is %q", row, final[row], latest[row])
			}
		}
	}
	return g, nil
}

// cycle returns the steps of some cycle, or nil.
func (g graph) cycle() []string {
	const finished = -1
	var path []string
	depth := map[string]int{}
	var visit func(node string) []string
	visit = func(node string) []string {
		if at, seen := depth[node]; at == finished {
			return nil
		} else if seen {
			return slices.Clone(path[at:])
		}
		depth[node] = len(path)
		for _, e := range g[node] {
			path = append(path, node+" "+e.why+" "+e.to)
			if found := visit(e.to); found != nil {
				return found
			}
			path = path[:len(path)-1]
		}
		depth[node] = finished
		return nil
	}
	for node := range g {
		if found := visit(node); found != nil {
			return found
		}
	}
	return nil
}
