package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime/pprof"
	"sync"
	"time"
)

// A crew is the clients of one process, ready to start.
type crew struct {
	cfg      *config
	board    *board
	service  service
	first    int
	sessions []session
	profile  *os.File
}

func newCrew(cfg *config, b *bank, scores *board, worker int) (*crew, error) {
	service, err := cfg.mode().connect(cfg.mode(), cfg, b)
	if err != nil {
		return nil, err
	}
	first, end := cfg.share(worker)
	c := &crew{cfg: cfg, board: scores, service: service, first: first, sessions: make([]session, end-first)}
	for i := 0; i < len(c.sessions) && err == nil; i++ {
		c.sessions[i], err = service.session()
	}
	if name := cfg.CPUProfile; err == nil && name != "" {
		if cfg.Procs > 1 {
			name = fmt.Sprintf("%s.%d", name, worker)
		}
		c.profile, err = os.Create(name)
	}
	if err != nil {
		return nil, errors.Join(err, service.Close())
	}
	return c, nil
}

// run runs the clients until the board says stop, or one of them fails.
func (c *crew) run() (err error) {
	defer func() { err = errors.Join(err, c.service.Close()) }()
	if c.profile != nil {
		defer func() { err = errors.Join(err, c.profile.Close()) }()
		if err := pprof.StartCPUProfile(c.profile); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	var clients sync.WaitGroup
	var failed sync.Once
	for i, s := range c.sessions {
		clients.Go(func() {
			if failure := c.client(c.first+i, s); failure != nil {
				failed.Do(func() { err = fmt.Errorf("client %d: %w", c.first+i, failure) })
				c.board.stop.Store(true)
			}
		})
	}
	clients.Wait()
	return err
}

// client is the hot loop. Nothing cancels a transaction, so each has a known outcome. A
// client that is scheduled only after the stop still runs one, so no report is empty.
func (c *crew) client(id int, s session) error {
	ctx, random := context.Background(), rand.New(rand.NewPCG(rand.Uint64(), uint64(id)))
	score, latency := &c.board.scores[id], &c.board.latency[id%len(c.board.latency)]
	t := &transfer{client: uint64(id)}
	for start, last := time.Now(), time.Duration(0); last == 0 || !c.board.stop.Load(); {
		t.draw(random, c.cfg.Accounts)
		t.serial = score.begun.Add(1)
		if err := s.transact(ctx, t); err != nil {
			return err
		}
		score.acknowledged.Add(1)
		took := time.Since(start) - last
		last += took
		latency.add(took)
		if int64(took) > score.longest.Load() {
			score.longest.Store(int64(took))
		}
	}
	score.finished.Store(time.Now().UnixNano())
	return nil
}
