// Queries as an InfluxDB user would write them, run measurement by measurement as InfluxDB does.

package main

import (
	"fmt"
	"regexp"
	"sort"
	"strings"
	"time"

	"github.com/cespare/xxhash"
	"github.com/influxdata/influxdb/models"
	"github.com/influxdata/influxdb/tsdb"
	"github.com/influxdata/influxql"
)

const nameLabel = "__name__"

type matcher struct {
	Label, Value   string
	Regex, Negated bool
}

type query struct {
	Matchers []matcher
	Want     string
	Label    string
	Limit    int
}

// found is a result. A query fills one of its fields.
type found struct {
	ids     []uint64
	strings []string
	count   uint64
}

func (d *driver) ask(queries []query) []outcome {
	outcomes, results := make([]outcome, len(queries)), make([]found, len(queries))
	for i, q := range queries {
		start := time.Now()
		results[i] = d.find(q)
		outcomes[i].Nanoseconds = time.Since(start)
	}
	for i, result := range results {
		outcomes[i].Count = result.count + uint64(len(result.ids)+len(result.strings))
		for _, id := range result.ids {
			outcomes[i].Digest += d.hash(id)
		}
		for _, text := range result.strings {
			outcomes[i].Digest += xxhash.Sum64String(text)
		}
	}
	return outcomes
}

func (d *driver) hash(id uint64) uint64 {
	hash, known := d.hashes[id]
	if !known {
		hash = xxhash.Sum64(d.orderedKey(id))
		d.hashes[id] = hash
	}
	return hash
}

// orderedKey spells a series as the harness hashes it, which also sorts by name and labels.
func (d *driver) orderedKey(id uint64) []byte {
	name, tags := d.series.Series(id)
	key := append(make([]byte, 0, 256), name...)
	for _, tag := range tags {
		key = append(append(key, 0), tag.Key...)
		key = append(append(key, 0), tag.Value...)
	}
	return key
}

func (d *driver) find(q query) found {
	var result found
	var tags models.Tags
	distinct := map[string]struct{}{}
	measurement, condition := translate(q.Matchers)
	d.eachMeasurement(measurement, func(name []byte) bool {
		switch {
		case q.Want == "ids":
			d.eachSeries(name, condition, func(id uint64) bool {
				result.ids = append(result.ids, id)
				return true
			})
		case q.Want == "first":
			result.ids = append(result.ids, d.first(name, condition, q.Limit-len(result.ids))...)
			return len(result.ids) < q.Limit
		case q.Want == "count":
			d.eachSeries(name, condition, func(uint64) bool {
				result.count++
				return true
			})
		case q.Want == "values" && q.Label == nameLabel:
			d.eachSeries(name, condition, func(uint64) bool {
				distinct[string(name)] = struct{}{}
				return false
			})
		case q.Want == "values":
			keys := []string{q.Label}
			for _, values := range must(d.set.MeasurementTagKeyValuesByExpr(nil, name, keys, condition, true)) {
				for _, value := range values {
					distinct[value] = struct{}{}
				}
			}
		case q.Want == "labels":
			d.eachSeries(name, condition, func(id uint64) bool {
				distinct[nameLabel] = struct{}{}
				_, tags = tsdb.ParseSeriesKeyInto(d.series.SeriesKey(id), tags[:0])
				for _, tag := range tags {
					if _, known := distinct[string(tag.Key)]; !known {
						distinct[string(tag.Key)] = struct{}{}
					}
				}
				return true
			})
		default:
			check(fmt.Errorf("unknown kind of answer %q", q.Want))
		}
		return true
	})
	for text := range distinct {
		result.strings = append(result.strings, text)
	}
	sort.Strings(result.strings)
	return result
}

// first gives the first `limit` matching series of a measurement, ordered by their tags.
func (d *driver) first(name []byte, condition influxql.Expr, limit int) []uint64 {
	var ids []uint64
	keys := map[uint64]string{}
	d.eachSeries(name, condition, func(id uint64) bool {
		ids, keys[id] = append(ids, id), string(d.orderedKey(id))
		return true
	})
	sort.Slice(ids, func(a, b int) bool { return keys[ids[a]] < keys[ids[b]] })
	if len(ids) > limit {
		return ids[:limit]
	}
	return ids
}

// eachMeasurement visits `only`, or else every measurement in order, while `visit` is true.
func (d *driver) eachMeasurement(only []byte, visit func([]byte) bool) {
	if only != nil {
		visit(only)
		return
	}
	names := must(d.set.MeasurementIterator())
	if names == nil {
		return
	}
	defer names.Close()
	for name := must(names.Next()); name != nil && visit(name); name = must(names.Next()) {
	}
}

func (d *driver) eachSeries(name []byte, condition influxql.Expr, visit func(uint64) bool) {
	series := must(d.set.MeasurementSeriesByExprIterator(name, condition))
	if series == nil {
		return
	}
	defer series.Close()
	for id := must(series.Next()).SeriesID; id != 0 && visit(id); id = must(series.Next()).SeriesID {
	}
}

// translate splits matchers into a FROM and a WHERE, either of which may be nil.
func translate(matchers []matcher) (measurement []byte, condition influxql.Expr) {
	for _, m := range matchers {
		if measurement == nil && m.Label == nameLabel && !m.Regex && !m.Negated {
			measurement = []byte(m.Value)
		} else if condition == nil {
			condition = comparison(m)
		} else {
			condition = &influxql.BinaryExpr{Op: influxql.AND, LHS: condition, RHS: comparison(m)}
		}
	}
	return measurement, condition
}

func comparison(m matcher) influxql.Expr {
	tag := &influxql.VarRef{Val: m.Label, Type: influxql.Tag}
	if m.Label == nameLabel {
		tag.Val = "_name"
	}
	equal, match, join := influxql.EQ, influxql.EQREGEX, influxql.OR
	if m.Negated {
		equal, match, join = influxql.NEQ, influxql.NEQREGEX, influxql.AND
	}
	literals := []string{m.Value}
	if m.Regex {
		if strings.ContainsAny(m.Value, `\.+*?()[]{}^$`) {
			pattern := &influxql.RegexLiteral{Val: must(regexp.Compile(unanchored(m.Value)))}
			return &influxql.BinaryExpr{Op: match, LHS: tag, RHS: pattern}
		}
		literals = strings.Split(m.Value, "|")
	}
	// A balanced tree keeps the merge of many look-ups shallow.
	var tree func([]string) influxql.Expr
	tree = func(values []string) influxql.Expr {
		if half := len(values) / 2; half > 0 {
			return &influxql.BinaryExpr{Op: join, LHS: tree(values[:half]), RHS: tree(values[half:])}
		}
		return &influxql.BinaryExpr{Op: equal, LHS: tag, RHS: &influxql.StringLiteral{Val: values[0]}}
	}
	return tree(literals)
}

// unanchored turns a Prometheus regex into InfluxQL's faster idiom: `.*a.*` is `a`, `a.*` is `^a`.
func unanchored(pattern string) string {
	flags, body := "", pattern
	if strings.HasPrefix(body, "(?i)") {
		flags, body = body[:4], body[4:]
	}
	start, end := "^", "$"
	if strings.HasPrefix(body, ".*") {
		start, body = "", body[2:]
	}
	if strings.HasSuffix(body, ".*") {
		end, body = "", body[:len(body)-2]
	}
	if regexp.QuoteMeta(body) != body {
		return "^(?s:" + pattern + ")$"
	}
	return flags + start + body + end
}
