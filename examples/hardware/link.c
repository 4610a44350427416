#include "link.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

int64_t random_run(void)
{
    uint64_t bits = 0;
    FILE *source = fopen("/dev/urandom", "rb");
    const bool drawn = source && fread(&bits, sizeof bits, 1, source) == 1;
    if (source)
        fclose(source);
    return 1 + (drawn ? (int64_t)(bits >> 12) : 0);
}

static bool read_key(char key[KEY_BYTES], const char *folder, const char *name, const char *field)
{
    char path[4096], line[256], format[48];
    snprintf(path, sizeof path, "%s/%s", folder, name);
    snprintf(format, sizeof format, " %s-key = \"%%40[^\"]", field);
    FILE *file = fopen(path, "r");
    while (file && fgets(line, sizeof line, file) && sscanf(line, format, key) != 1) {
    }
    if (file)
        fclose(file);
    if (strlen(key) == 40)
        return true;
    fprintf(stderr, "error: cannot read a %s key from %s. Copy it there, or run etmpc keygen.\n", field, path);
    return false;
}

static bool dial(Link *link)
{
    void *socket = link->socket = zmq_socket(link->context, ZMQ_DEALER);
    const int settings[][2] = {
        {ZMQ_LINGER, 300},
        {ZMQ_IMMEDIATE, 1},
        {ZMQ_RECONNECT_IVL, 50},
        {ZMQ_CONNECT_TIMEOUT, 1000},
        {ZMQ_TCP_KEEPALIVE, 1},
        {ZMQ_TCP_KEEPALIVE_IDLE, 5},
        {ZMQ_TCP_KEEPALIVE_INTVL, 1},
        {ZMQ_TCP_MAXRT, 3000},
        {ZMQ_IPV6, strchr(link->address, '[') != NULL},
    };
    char name[32];
    for (size_t i = 0; i < sizeof settings / sizeof *settings; i++)
        zmq_setsockopt(socket, settings[i][0], &settings[i][1], sizeof(int));
    zmq_setsockopt(socket, ZMQ_ROUTING_ID, name, snprintf(name, sizeof name, "plant/%" PRId64, link->run));
    if (link->server_key[0] && (zmq_setsockopt(socket, ZMQ_CURVE_SERVERKEY, link->server_key, KEY_BYTES) ||
                                zmq_setsockopt(socket, ZMQ_CURVE_PUBLICKEY, link->public_key, KEY_BYTES) ||
                                zmq_setsockopt(socket, ZMQ_CURVE_SECRETKEY, link->secret_key, KEY_BYTES)))
        return false;
    return !zmq_connect(socket, link->address);
}

bool link_open(Link *link, void *context, int64_t run, const char *role, const char *address, const char *keys)
{
    char server[32];
    *link = (Link){.context = context, .run = run, .role = role};
    snprintf(link->address, sizeof link->address, "%s", address);
    snprintf(server, sizeof server, "%s.key", role);
    if (keys && !(read_key(link->server_key, keys, server, "public") &&
                  read_key(link->public_key, keys, "plant.key_secret", "public") &&
                  read_key(link->secret_key, keys, "plant.key_secret", "secret")))
        return false;
    if (dial(link))
        return true;
    fprintf(stderr, "error: cannot connect to %s. Write the address as tcp://HOST:PORT, and check any keys.\n",
            address);
    return false;
}

void link_close(Link *link)
{
    if (link->socket)
        zmq_close(link->socket);
    link->socket = NULL;
}

void link_revive(Link *link, int64_t now, int64_t patience)
{
    int events = 0;
    if (!link->socket)
        return;
    zmq_getsockopt(link->socket, ZMQ_EVENTS, &events, &(size_t){sizeof events});
    if (events || now < link->down_since) {
        link->down_since = now;
    } else if (now - link->down_since > patience) {
        zmq_setsockopt(link->socket, ZMQ_LINGER, &(int){0}, sizeof(int));
        link_close(link);
        dial(link);
        link->down_since = now;
    }
}

bool link_send(Link *link, const void *data, size_t size)
{
    return link->socket && zmq_send(link->socket, data, size, ZMQ_DONTWAIT) >= 0;
}

bool link_receive(Link *link, zmq_msg_t *frame)
{
    zmq_msg_init(frame);
    if (!link->socket || zmq_msg_recv(frame, link->socket, ZMQ_DONTWAIT) < 0)
        return false;
    if (zmq_msg_more(frame)) {
        while (zmq_msg_more(frame) && zmq_msg_recv(frame, link->socket, 0) >= 0) {
        }
        zmq_msg_close(frame);
        zmq_msg_init(frame);
    }
    return true;
}
