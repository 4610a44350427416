/* A plant's connection to one role: a ZeroMQ DEALER that never blocks. One that was never opened is an absent peer. */
#ifndef LINK_H
#define LINK_H

#include <stdbool.h>
#include <stdint.h>
#include <zmq.h>

enum { KEY_BYTES = 41 };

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

bool link_send(Link *link, const void *data, size_t size);

/* Returns false if nothing has come. Otherwise the caller closes the frame. A message of several gives an empty one. */
bool link_receive(Link *link, zmq_msg_t *frame);

#endif
