// Google's Bigtable emulator, and a client that uses Metrictank's tables as Metrictank does.
//
//	bigtable serve              prints a loopback address and serves there
//	bigtable witness HOST:PORT  takes the same orders as ../cassandra/witness.py
package main

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"log"
	"os"
	"strconv"
	"strings"

	"cloud.google.com/go/bigtable"
	"cloud.google.com/go/bigtable/bttest"
)

type definition struct {
	ID         string   `json:"id"`
	Org        int64    `json:"orgid"`
	Partition  int      `json:"partition"`
	Name       string   `json:"name"`
	Interval   int64    `json:"interval"`
	Unit       string   `json:"unit"`
	Mtype      string   `json:"mtype"`
	Tags       []string `json:"tags"`
	LastUpdate int64    `json:"lastupdate"`
}

type batch struct {
	ID      string            `json:"batchid"`
	Org     int               `json:"orgid"`
	Created int64             `json:"createdat"`
	Records map[string]string `json:"records"`
}

type message struct {
	Create      bool         `json:"create,omitempty"`
	Definitions []definition `json:"definitions"`
	Batches     []batch      `json:"batches"`
	Error       string       `json:"error,omitempty"`
}

type cells = map[string][]byte

var (
	ctx      = context.Background()
	families = map[string]string{"metrics": "idx", "meta_records": "mr", "meta_record_batches": "mrb"}
	client   *bigtable.Client
	admin    *bigtable.AdminClient
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func varint(number int64) []byte {
	bytes := make([]byte, 8)
	binary.PutVarint(bytes, number)
	return bytes
}

func number(bytes []byte) int64 {
	value, length := binary.Varint(bytes)
	if length <= 0 || len(bytes) != 8 {
		log.Fatalf("%x is not a varint of 8 bytes", bytes)
	}
	return value
}

func put(table, key string, row cells) {
	mutation := bigtable.NewMutation()
	for column, value := range row {
		mutation.Set(families[table], column, bigtable.Now(), value)
	}
	check(client.Open(table).Apply(ctx, key, mutation))
}

func scan(table, prefix string, visit func(key string, row cells)) {
	each := func(stored bigtable.Row) bool {
		row := cells{}
		for _, cell := range stored[families[table]] {
			row[strings.SplitN(cell.Column, ":", 2)[1]] = cell.Value
		}
		visit(stored.Key(), row)
		return true
	}
	latest := bigtable.RowFilter(bigtable.LatestNFilter(1))
	check(client.Open(table).ReadRows(ctx, bigtable.PrefixRange(prefix), each, latest))
}

func obey(order message) {
	for table, family := range families {
		if order.Create {
			policies := map[string]bigtable.GCPolicy{family: bigtable.MaxVersionsPolicy(1)}
			check(admin.CreateTableFromConf(ctx, &bigtable.TableConf{TableID: table, Families: policies}))
		}
	}
	for _, d := range order.Definitions {
		put("metrics", fmt.Sprintf("%d_%s", d.Partition, d.ID), cells{
			"OrgId": varint(d.Org), "Interval": varint(d.Interval), "LastUpdate": varint(d.LastUpdate),
			"Name": []byte(d.Name), "Unit": []byte(d.Unit), "Mtype": []byte(d.Mtype),
			"Tags": []byte(strings.Join(d.Tags, ";")),
		})
	}
	for _, b := range order.Batches {
		key := fmt.Sprintf("%d_%s", b.Org, b.ID)
		for expressions, tags := range b.Records {
			put("meta_records", key+"_"+expressions, cells{"metatags": []byte(tags)})
		}
		put("meta_record_batches", key, cells{"createdat": varint(b.Created), "lastupdate": varint(b.Created)})
	}
}

func dump() message {
	for table, family := range families {
		info, err := admin.TableInfo(ctx, table)
		if err != nil {
			return message{Error: err.Error()}
		}
		if have := fmt.Sprint(info.FamilyInfos); have != "[{"+family+" versions() > 1}]" {
			return message{Error: table + " has the families " + have}
		}
	}
	all := message{Definitions: []definition{}, Batches: []batch{}}
	scan("metrics", "", func(key string, row cells) {
		if len(row) != 7 {
			log.Fatalf("row %s has the columns %q", key, row)
		}
		partition, id, _ := strings.Cut(key, "_")
		all.Definitions = append(all.Definitions, definition{
			ID: id, Partition: must(strconv.Atoi(partition)), Org: number(row["OrgId"]),
			Interval: number(row["Interval"]), LastUpdate: number(row["LastUpdate"]),
			Name: string(row["Name"]), Unit: string(row["Unit"]), Mtype: string(row["Mtype"]),
			Tags: strings.FieldsFunc(string(row["Tags"]), func(r rune) bool { return r == ';' }),
		})
	})
	scan("meta_record_batches", "", func(key string, row cells) {
		org, id, _ := strings.Cut(key, "_")
		b := batch{id, must(strconv.Atoi(org)), number(row["createdat"]), map[string]string{}}
		scan("meta_records", key+"_", func(recordKey string, record cells) {
			b.Records[recordKey[len(key)+1:]] = string(record["metatags"])
		})
		all.Batches = append(all.Batches, b)
	})
	return all
}

func main() {
	if len(os.Args) == 2 && os.Args[1] == "serve" {
		fmt.Println(must(bttest.NewServer("127.0.0.1:0")).Addr)
		select {}
	}
	if len(os.Args) != 3 || !strings.HasPrefix(os.Args[2], "127.0.0.1:") {
		log.Fatal("usage: bigtable serve | bigtable witness 127.0.0.1:PORT")
	}
	// Without this the clients would look for Google's credentials.
	check(os.Setenv("BIGTABLE_EMULATOR_HOST", os.Args[2]))
	client = must(bigtable.NewClient(ctx, "project", "instance"))
	admin = must(bigtable.NewAdminClient(ctx, "project", "instance"))
	orders, answers := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	for orders.More() {
		var order message
		check(orders.Decode(&order))
		obey(order)
		check(answers.Encode(dump()))
	}
}
