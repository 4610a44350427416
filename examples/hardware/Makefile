CFLAGS ?= -O2
# msgpack-c renamed its library in version 6.
MSGPACK ?= $(shell pkg-config --libs msgpack-c 2>/dev/null || echo -lmsgpackc)

plant: plant.c client.c account.c plans.c compact.c live.c link.c message.c $(wildcard *.h)
	$(CC) -std=c99 -Wall -Wextra -Werror $(CFLAGS) $(LDFLAGS) -o $@ $(filter %.c,$^) -lzmq $(MSGPACK) -lm

.PHONY: clean
clean:
	rm -f plant
