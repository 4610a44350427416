#include "link.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

enum { MOST_BYTES = 16 << 20 };

int64_t random_run(void)
{
    uint64_t bits = 0;
    FILE *source = fopen("/dev/urandom", "rb");
    const bool drawn = source && fread(&bits, sizeof bits, 1, source) == 1;
    if (source)
        fclose(source);
    return 1 + (drawn ? (int64_t)(bits >> 12) : 0);
}

static bool set_key(void *socket, int option, const char *folder, const char *name, const char *field)
{
    char path[4096], line[256], format[48], key[41] = "";
    snprintf(path, sizeof path, "%s/%s", folder, name);
    snprintf(format, sizeof format, " %s-key = \"%%40[^\"]", field);
    FILE *file = fopen(path, "r");
    while (file && fgets(line, sizeof line, file) && sscanf(line, format, key) != 1) {
    }
    if (file)
        fclose(file);
    if (strlen(key) == 40 && !zmq_setsockopt(socket, option, key, sizeof key))
        return true;
    fprintf(stderr, "error: cannot read a %s key from %s. Copy it there, or run etmpc keygen.\n", field, path);
    return false;
}

bool connect_to(void *socket, int64_t run, const char *role, const char *address, const char *keys)
{
    const int settings[][2] = {
        {ZMQ_LINGER, 300},      {ZMQ_IMMEDIATE, 1},          {ZMQ_RECONNECT_IVL, 50},      {ZMQ_CONNECT_TIMEOUT, 1000},
        {ZMQ_TCP_KEEPALIVE, 1}, {ZMQ_TCP_KEEPALIVE_IDLE, 5}, {ZMQ_TCP_KEEPALIVE_INTVL, 1}, {ZMQ_TCP_MAXRT, 3000},
        {ZMQ_IPV6, strchr(address, '[') != NULL},
    };
    char name[32], server[32];
    for (size_t i = 0; i < sizeof settings / sizeof *settings; i++)
        zmq_setsockopt(socket, settings[i][0], &settings[i][1], sizeof(int));
    zmq_setsockopt(socket, ZMQ_ROUTING_ID, name, snprintf(name, sizeof name, "plant/%" PRId64, run));
    snprintf(server, sizeof server, "%s.key", role);
    if (keys && !(set_key(socket, ZMQ_CURVE_SERVERKEY, keys, server, "public") &&
                  set_key(socket, ZMQ_CURVE_PUBLICKEY, keys, "plant.key_secret", "public") &&
                  set_key(socket, ZMQ_CURVE_SECRETKEY, keys, "plant.key_secret", "secret")))
        return false;
    if (!zmq_connect(socket, address))
        return true;
    fprintf(stderr, "error: cannot connect to %s. Write the address as tcp://HOST:PORT.\n", address);
    return false;
}

bool send_to(void *socket, const msgpack_sbuffer *buffer)
{
    return socket && zmq_send(socket, buffer->data, buffer->size, ZMQ_DONTWAIT) >= 0;
}

bool receive(void *socket, int64_t run, Incoming *m)
{
    size_t used = 0;
    zmq_msg_init(&m->frame);
    if (!socket || zmq_msg_recv(&m->frame, socket, ZMQ_DONTWAIT) < 0)
        return false;
    bool ok = !zmq_msg_more(&m->frame) && zmq_msg_size(&m->frame) <= MOST_BYTES;
    while (zmq_msg_more(&m->frame) && zmq_msg_recv(&m->frame, socket, 0) >= 0) {
    }
    const size_t size = zmq_msg_size(&m->frame);
    msgpack_unpacked_init(&m->unpacked);
    ok = ok && msgpack_unpack_next(&m->unpacked, zmq_msg_data(&m->frame), size, &used) == MSGPACK_UNPACK_SUCCESS;
    m->in = (Reader){ok ? m->unpacked.data : (msgpack_object){.type = MSGPACK_OBJECT_NIL}, used == size};
    get_text(&m->in, "kind", m->kind, sizeof m->kind);
    m->in.ok = get_integer(&m->in, "v") == VERSION && get_integer(&m->in, "run") == run;
    return true;
}

void release(Incoming *m)
{
    msgpack_unpacked_destroy(&m->unpacked);
    zmq_msg_close(&m->frame);
}
