package compat

import (
	"fmt"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

func goCommand(t *testing.T, args ...string) string {
	dependOnSource(t)
	cmd := exec.Command("go", args...)
	cmd.Dir, cmd.Stderr = root, os.Stderr
	out, err := cmd.Output()
	check(t, err)
	return string(out)
}

func isInternal(path string) bool { return strings.Contains(path+"/", "/internal/") }

func TestTheAPIOnlyGrows(t *testing.T) {
	t.Parallel()
	libraries := goCommand(t, "list", "-f", `{{if and .GoFiles (ne .Name "main")}}{{.ImportPath}}{{end}}`, "./...")
	public := slices.DeleteFunc(strings.Fields(libraries), isInternal)
	compiled := map[string]string{}
	for line := range strings.Lines(goCommand(t, append([]string{"list", "-export", "-f", "{{.ImportPath}} {{.Export}}"}, public...)...)) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		compiled[path] = file
	}
	imports := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(compiled[path]) })
	var packages []*types.Package
	for _, path := range public {
		pkg, err := imports.Import(path)
		check(t, err)
		packages = append(packages, pkg)
	}
	pin(t, "api.txt", describeAPI(packages))
}

// An api is a listing in the making. Each line is one thing that a program may rely on, so that
// what is compatible adds lines, and all else takes one away.
type api struct {
	lines []string
	// names has the types that have been met. One that programs cannot name goes by that of
	// its public alias, if it has one.
	names map[*types.TypeName]string
}

func qualified(o types.Object) string {
	switch {
	case o.Pkg() == nil:
		return o.Name()
	case o.Pkg().Path() == module:
		return "libtp." + o.Name()
	}
	return strings.TrimPrefix(o.Pkg().Path(), module+"/") + "." + o.Name()
}

func describeAPI(packages []*types.Package) []string {
	a := &api{names: map[*types.TypeName]string{}}
	var objects []types.Object
	for _, pkg := range packages {
		for _, name := range pkg.Scope().Names() {
			if token.IsExported(name) {
				objects = append(objects, pkg.Scope().Lookup(name))
			}
		}
	}
	var hidden []*types.Named
	for _, o := range objects {
		if alias, ok := o.Type().(*types.Alias); ok && alias.Obj() == o {
			n, ok := types.Unalias(alias).(*types.Named)
			if ok && ours(n) && (!n.Obj().Exported() || isInternal(n.Obj().Pkg().Path())) && a.names[n.Obj()] == "" {
				a.names[n.Obj()], hidden = qualified(o), append(hidden, n.Origin())
			}
		}
	}
	for _, n := range hidden {
		a.describeType(a.names[n.Obj()], n)
	}
	for _, o := range objects {
		a.describeObject(o)
	}
	return a.lines
}

func ours(n *types.Named) bool {
	return n.Obj().Pkg() != nil && strings.HasPrefix(n.Obj().Pkg().Path(), module)
}

func (a *api) add(words ...string) { a.lines = append(a.lines, strings.Join(words, " ")) }

func (a *api) describeObject(o types.Object) {
	name, kind := qualified(o), a.spell(o.Type())
	switch o := o.(type) {
	case *types.Const:
		a.add(name, "const", kind, "=", o.Val().ExactString())
	case *types.Var:
		a.add(name, "var", kind)
	case *types.Func:
		a.add(name, kind)
	case *types.TypeName:
		if alias, ok := o.Type().(*types.Alias); ok && kind != name {
			a.add(name, "alias"+a.parameters(alias.TypeParams()), kind)
		}
	}
}

func (a *api) describeType(name string, n *types.Named) {
	declared := "type" + a.parameters(n.TypeParams())
	if under, ok := n.Underlying().(*types.Struct); ok {
		a.add(name, declared, "struct")
		a.describeFields(name, under, 0)
	} else {
		a.add(name, declared, a.spell(n.Underlying()))
	}
	if types.IsInterface(n) {
		for m := range types.NewMethodSet(n).Methods() {
			a.describeMethod(name, "method", m)
		}
		return
	}
	if types.Comparable(n) {
		a.add(name, "is comparable")
	}
	for m := range types.NewMethodSet(types.NewPointer(n)).Methods() {
		if types.NewMethodSet(n).Lookup(m.Obj().Pkg(), m.Obj().Name()) != nil {
			a.describeMethod(name, "method", m)
		} else {
			a.describeMethod(name, "pointer method", m)
		}
	}
}

func (a *api) describeMethod(name, kind string, m *types.Selection) {
	if m.Obj().Exported() {
		a.add(name+"."+m.Obj().Name(), kind, a.spell(m.Type()))
	}
}

func (a *api) describeFields(name string, s *types.Struct, depth int) {
	const deepest = 8 // an embedded pointer may lead back
	for field := range s.Fields() {
		if field.Exported() && depth == 0 {
			a.add(name+"."+field.Name(), "field", a.spell(field.Type()))
		} else if field.Exported() {
			a.add(name+"."+field.Name(), "promoted field", a.spell(field.Type()))
		}
		inner := field.Type()
		if pointer, ok := inner.(*types.Pointer); ok {
			inner = pointer.Elem()
		}
		if inner, ok := inner.Underlying().(*types.Struct); ok && field.Embedded() && depth < deepest {
			a.describeFields(name, inner, depth+1)
		}
	}
}

// spell is types.TypeString without the names that no program depends on: those of aliases,
// parameters and type parameters. It describes each of our types when it first meets it.
func (a *api) spell(t types.Type) string {
	switch t := types.Unalias(t).(type) {
	case *types.Named:
		if a.names[t.Obj()] == "" {
			if a.names[t.Obj()] = qualified(t.Obj()); ours(t) {
				a.describeType(qualified(t.Obj()), t.Origin())
			}
		}
		return a.names[t.Obj()] + bracketed(a.spellAll(slices.Collect(t.TypeArgs().Types())))
	case *types.TypeParam:
		return fmt.Sprint("T", t.Index()+1)
	case *types.Pointer:
		return "*" + a.spell(t.Elem())
	case *types.Slice:
		return "[]" + a.spell(t.Elem())
	case *types.Array:
		return fmt.Sprintf("[%d]%s", t.Len(), a.spell(t.Elem()))
	case *types.Map:
		return fmt.Sprintf("map[%s]%s", a.spell(t.Key()), a.spell(t.Elem()))
	case *types.Chan:
		return [...]string{types.SendRecv: "chan ", types.SendOnly: "chan<- ", types.RecvOnly: "<-chan "}[t.Dir()] + a.spell(t.Elem())
	case *types.Signature:
		return a.signature(t)
	case *types.Interface:
		return a.spellInterface(t)
	case *types.Struct:
		var fields []string
		for field := range t.Fields() {
			fields = append(fields, field.Name()+" "+a.spell(field.Type()))
		}
		return "struct{" + strings.Join(fields, "; ") + "}"
	default:
		return t.String()
	}
}

func (a *api) spellAll(list []types.Type) (spelt []string) {
	for _, t := range list {
		spelt = append(spelt, a.spell(t))
	}
	return spelt
}

func bracketed(list []string) string {
	if len(list) == 0 {
		return ""
	}
	return "[" + strings.Join(list, ", ") + "]"
}

func (a *api) parameters(list *types.TypeParamList) string {
	var spelt []string
	for p := range list.TypeParams() {
		spelt = append(spelt, a.spell(p)+" "+a.spell(p.Constraint()))
	}
	return bracketed(spelt)
}

func (a *api) signature(s *types.Signature) string {
	tuple := func(variables *types.Tuple) (spelt []string) {
		for v := range variables.Variables() {
			spelt = append(spelt, a.spell(v.Type()))
		}
		return spelt
	}
	params, results := tuple(s.Params()), strings.Join(tuple(s.Results()), ", ")
	if last := len(params) - 1; s.Variadic() {
		params[last] = "..." + strings.TrimPrefix(params[last], "[]")
	}
	if s.Results().Len() > 1 {
		results = "(" + results + ")"
	}
	return strings.TrimSpace(fmt.Sprintf("func%s(%s) %s", a.parameters(s.TypeParams()), strings.Join(params, ", "), results))
}

// spellInterface has all the methods in one line, since a new one breaks those who implement it.
func (a *api) spellInterface(t *types.Interface) string {
	var parts []string
	for m := range t.Methods() {
		if !m.Exported() {
			return "interface that only its package can implement"
		}
		parts = append(parts, m.Name()+strings.TrimPrefix(a.spell(m.Type()), "func"))
	}
	for embedded := range t.EmbeddedTypes() {
		if !t.IsMethodSet() {
			parts = append(parts, a.spell(embedded))
		}
	}
	return "interface{" + strings.Join(parts, "; ") + "}"
}

func TestTheListingTellsABreakFromAnAddition(t *testing.T) {
	describe := func(source string) []string {
		fset := token.NewFileSet()
		file, err := parser.ParseFile(fset, "p.go", "package p;"+source, 0)
		check(t, err)
		pkg, err := new(types.Config).Check(module+"/p", fset, []*ast.File{file}, nil)
		check(t, err)
		return slices.Sorted(slices.Values(describeAPI([]*types.Package{pkg})))
	}
	for _, c := range []struct {
		before, after string
		breaks        bool
	}{
		{"func F() {}", "func G() {}", true},
		{"func F(int) {}", "func F(int, ...bool) {}", true},
		{"func F(...int) {}", "func F([]int) {}", true},
		{"func F[T any]() {}", "func F[T comparable]() {}", true},
		{"type C interface{ ~int | ~uint }", "type C interface{ ~int }", true},
		{"const C = 1", "const C = 2", true},
		{"const C = 1", "const C int = 1", true},
		{"var V chan int", "var V <-chan int", true},
		{"type T struct{ A int }", "type T struct{ A uint }", true},
		{"type T struct{ A int }", "type T struct{ A int; b []int }", true},
		{"type T[E any] struct{ a int }", "type T[E any] struct{ a func() }", true},
		{"type T struct{ A int }", "type T struct{ u }; type u struct{ A int }", true},
		{"type T struct{ *u }; type u struct{ A int }", "type T struct{ *u }; type u struct{ B int }", true},
		{"type T int; func (T) M() {}", "type T int; func (*T) M() {}", true},
		{"type I interface{ M() }", "type I interface{ M(); N() }", true},
		{"type I interface{ M() }", "type I interface{ M(); n() }", true},
		{"type A = t; type t struct{ X int }", "type A = t; type t struct{}", true},
		{"func F() (_ t) { return }; type t struct{ X int }", "func F() (_ t) { return }; type t struct{}", true},
		{"type T int; type A = T", "type T int; type A T", true},

		{"func F[T any](a T) (b int) { return }", "func F[U any](c U) int { return 0 }; func G() {}", false},
		{"type T struct{ A int }", "type T struct{ B, A, c int }; func (T) M() {}", false},
		{"type I interface{ M(); m() }", "type I interface{ M(); N(); m() }", false},
		{"type A = t; type t struct{ X int }", "type A = u; type u struct{ X int }", false},
		{"type T int; func F(T) {}", "type T int; type A = T; func F(A) {}", false},
	} {
		if lost := without(describe(c.before), describe(c.after)); len(lost) > 0 != c.breaks {
			t.Errorf("from %q to %q, the listing loses %q", c.before, c.after, lost)
		}
	}
}
