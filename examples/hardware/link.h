/* A plant's connection to one role: a ZeroMQ DEALER that never blocks. One that was never opened is an absent peer. */
#ifndef LINK_H
#define LINK_H

#include <zmq.h>

#include "message.h"

enum { KEY_BYTES = 41 };

typedef struct {
    zmq_msg_t frame;
    msgpack_unpacked unpacked;
    Reader in;
    char kind[16];
    bool compact;
} Incoming;

typedef struct {
    void *context, *socket;
    int64_t run;
    const char *role;
    char address[512];
    char server_key[KEY_BYTES], public_key[KEY_BYTES], secret_key[KEY_BYTES]; /* empty with no keys */
    int64_t down_since;
} Link;

int64_t random_run(void);

/* `keys` is a folder from etmpc keygen, or NULL. On failure it says why on stderr. */
bool link_open(Link *link, void *context, int64_t run, const char *role, const char *address, const char *keys);
void link_close(Link *link);

/* After a handshake that fails, as it does on a wrong key, libzmq never connects a socket again. This opens another
 * once it has been down for `patience`. Call it often, with the time by any clock. */
void link_revive(Link *link, int64_t now, int64_t patience);

bool send_to(Link *link, const msgpack_sbuffer *buffer);

/* Returns false if nothing has come. Otherwise `in.ok` says whether it is of this run, and `release` must follow. */
bool receive(Link *link, Incoming *m);
void release(Incoming *m);

#endif
