CFLAGS ?= -O2
# Where the sensor side is: here in etmpc's source, or `src` of a folder from `etmpc export`.
NATIVE ?= ../../controller/native

plant: plant.c client.c link.c $(wildcard *.h $(NATIVE)/trigger/*)
	$(CC) -std=c99 -Wall -Wextra -Werror -I$(NATIVE) -I$(NATIVE)/include $(CFLAGS) $(LDFLAGS) -o $@ $(filter %.c,$^) -lzmq -lm

.PHONY: clean
clean:
	rm -f plant
