package main

import (
	"log"
	"os"
	"os/exec"
	"runtime"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A rally is the memory that the two ping-pong processes share.
type rally struct {
	turn atomic.Uint32
	cpu  int32 // where the child pins itself, or -1
}

const (
	pingTurn, pongTurn, gameOver = 0, 1, 2
	futexWait, futexWake         = 0, 1
)

func (r *rally) futex(op, val uintptr) {
	_, _, errno := unix.Syscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(&r.turn)), op, val, 0, 0, 0)
	if errno != 0 && errno != unix.EAGAIN && errno != unix.EINTR {
		log.Fatal("futex: ", errno)
	}
}

func (r *rally) pass(turn uint32) {
	r.turn.Store(turn)
	r.futex(futexWake, 1)
}

func (r *rally) waitWhile(turn uint32) {
	for r.turn.Load() == turn {
		r.futex(futexWait, uintptr(turn))
	}
}

func mapRally(f *os.File) *rally { return (*rally)(unsafe.Pointer(&mapShared(f, page)[0])) }

// pin ties the goroutine to a CPU for the rest of its life.
func pin(cpu int) {
	if cpu < 0 {
		return
	}
	runtime.LockOSThread()
	var set unix.CPUSet
	set.Set(cpu)
	check(unix.SchedSetaffinity(0, &set))
}

func pong() {
	r := mapRally(os.Stdin)
	pin(int(r.cpu))
	for r.waitWhile(pingTurn); r.turn.Load() != gameOver; r.waitWhile(pingTurn) {
		r.pass(pingTurn)
	}
}

func pingPong(name string, cpu, childCPU int) {
	f := newFile()
	defer closeFile(f)
	check(f.Truncate(page))
	r := mapRally(f)
	r.cpu = int32(childCPU)
	child := exec.Command(must(os.Executable()), "-pong")
	child.Stdin, child.Stderr = f, os.Stderr
	check(child.Start())
	go func() {
		pin(cpu)
		roundTrip := func(int) { r.pass(pongTurn); r.waitWhile(pongTurn) }
		roundTrip(0)
		emitLatency("futex round trip, "+name, sample(1<<20, roundTrip))
		r.pass(gameOver)
	}()
	check(child.Wait())
}
