// The tsi1 driver runs InfluxDB's index in the folder given as its argument. It reads a JSON
// request a line, and replies to each with a line that lists timed outcomes.
package main

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/influxdata/influxdb/models"
	"github.com/influxdata/influxdb/tsdb"
	"github.com/influxdata/influxdb/tsdb/index/tsi1"
)

type request struct {
	Step    string
	Path    string
	Queries []query
}

type outcome struct {
	Nanoseconds time.Duration `json:"nanoseconds"`
	Count       uint64        `json:"count"`
	Digest      uint64        `json:"digest"`
}

type driver struct {
	folder string
	series *tsdb.SeriesFile
	index  *tsi1.Index
	set    tsdb.IndexSet
	// hashes holds the hash of each series that an answer has held.
	hashes map[uint64]uint64
}

func main() {
	d := &driver{folder: os.Args[1]}
	requests, replies := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	for {
		var r request
		err := requests.Decode(&r)
		if err == io.EOF {
			return
		}
		check(err)
		check(replies.Encode(d.serve(r)))
	}
}

// check ends the driver on an error, since a run cannot go on after one.
func check(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, "tsi1 driver:", err)
		os.Exit(1)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func (d *driver) serve(r request) []outcome {
	switch r.Step {
	case "open":
		return timed(d.open)
	case "write":
		staged := mapFile(r.Path)
		defer syscall.Munmap(staged)
		return timed(func() { d.write(staged) })
	case "wait":
		return timed(d.wait)
	case "compact":
		return timed(d.compact)
	case "ask":
		return d.ask(r.Queries)
	case "close":
		return timed(d.close)
	}
	check(fmt.Errorf("unknown step %q", r.Step))
	return nil
}

func timed(work func()) []outcome {
	start := time.Now()
	work()
	return []outcome{{Nanoseconds: time.Since(start)}}
}

func (d *driver) open() {
	d.series = tsdb.NewSeriesFile(filepath.Join(d.folder, "series"))
	check(d.series.Open())
	d.index = tsi1.NewIndex(d.series, "bench", tsi1.WithPath(filepath.Join(d.folder, "index")))
	check(d.index.Open())
	d.hashes = map[uint64]uint64{}
	d.set = tsdb.IndexSet{Indexes: []tsdb.Index{d.index}, SeriesFile: d.series}
}

func (d *driver) close() {
	check(d.index.Close())
	check(d.series.Close())
}

func (d *driver) wait() {
	d.index.Wait()
	for _, partition := range d.series.Partitions() {
		for partition.Compacting() {
			time.Sleep(time.Millisecond)
		}
	}
}

// compact runs every compaction that tsi1's levels call for. It has no full merge.
func (d *driver) compact() {
	d.index.Compact()
	d.wait()
}

func mapFile(path string) []byte {
	file := must(os.Open(path))
	defer file.Close()
	size := int(must(file.Stat()).Size())
	flags := syscall.MAP_SHARED | syscall.MAP_POPULATE
	return must(syscall.Mmap(int(file.Fd()), 0, size, syscall.PROT_READ, flags))
}

// cursor reads staged series, whose layout `stage` in tsi1.rs gives.
type cursor []byte

func (c *cursor) number() int {
	number := binary.LittleEndian.Uint16(*c)
	*c = (*c)[2:]
	return int(number)
}

func (c *cursor) bytes() []byte {
	length := c.number()
	bytes := (*c)[:length:length]
	*c = (*c)[length:]
	return bytes
}

// write hands tsi1 slices of the staged bytes, so it pays for no parsing and no copying.
func (d *driver) write(staged cursor) {
	var keys, names [][]byte
	var tagSets []models.Tags
	var tags models.Tags
	for len(staged) > 0 {
		keys, names, tagSets, tags = keys[:0], names[:0], tagSets[:0], tags[:0]
		for rows := staged.number(); rows > 0; rows-- {
			count := staged.number()
			keys = append(keys, staged.bytes())
			names = append(names, staged.bytes())
			for i := 0; i < count; i++ {
				tags = append(tags, models.Tag{Key: staged.bytes(), Value: staged.bytes()})
			}
			tagSets = append(tagSets, tags[len(tags)-count:])
		}
		check(d.index.CreateSeriesListIfNotExists(keys, names, tagSets))
	}
}
