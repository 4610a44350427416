/* A plant's connection to one role: a ZeroMQ DEALER that never blocks. A NULL socket is an absent peer. */
#ifndef LINK_H
#define LINK_H

#include <zmq.h>

#include "message.h"

enum { VERSION = 1 };

typedef struct {
    zmq_msg_t frame;
    msgpack_unpacked unpacked;
    Reader in;
    char kind[16];
} Incoming;

int64_t random_run(void);

/* `keys` is a folder from etmpc keygen, or NULL. On failure it says why on stderr. */
bool connect_to(void *socket, int64_t run, const char *role, const char *address, const char *keys);

bool send_to(void *socket, const msgpack_sbuffer *buffer);

/* Returns false if nothing has come. Otherwise `in.ok` says whether it is of this run, and `release` must follow. */
bool receive(void *socket, int64_t run, Incoming *m);
void release(Incoming *m);

#endif
