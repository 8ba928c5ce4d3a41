/* A Clearway consumer. It puts the terrain tiles together and prints a line whenever what it knows has changed.
 *
 * cc -O2 -o consumer consumer.c && ./consumer [PORT] */
#define _POSIX_C_SOURCE 200809L

#include <arpa/inet.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <time.h>

#include "clearway.h"

enum { MOST_TILES = 4096, MOST_CELLS = 336, REPORT_MS = 200 };

typedef struct {
    int64_t time_ns;
    double expires_s;
} freshness;

typedef struct {
    freshness fresh;
    uint8_t frame, columns, rows, classes[MOST_CELLS];
    double corner_m[2], cell_m[2];
} held_tile;

/* What is known of one run of the pipeline. */
static struct {
    uint64_t id;
    struct { bool has_begun; uint32_t newest, lost; } sequences[256];
    held_tile tiles[MOST_TILES];
    size_t tile_count;
    int64_t newest_tile_ns;
    clearway_pose pose;
    clearway_path path;
    /* How many objects the newest update has, and the nearest of them. */
    unsigned object_count;
    clearway_object nearest;
    double objects_origin_m[3];
    freshness pose_fresh, path_fresh, objects_fresh;
} run;

static double now_s(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

/* A datagram that only comes late is taken off the losses again. */
static void count_losses(const clearway_message *message) {
    uint32_t *newest = &run.sequences[message->type].newest, *lost = &run.sequences[message->type].lost;
    int32_t ahead = run.sequences[message->type].has_begun ? (int32_t)(message->sequence - *newest) : 1;
    run.sequences[message->type].has_begun = true;
    if (ahead > 0) {
        *newest = message->sequence;
        *lost += (uint32_t)ahead - 1;
    } else if (ahead < 0 && *lost > 0) {
        --*lost;
    }
}

static void take_tile(const clearway_tile *tile, freshness fresh) {
    size_t cells = (size_t)tile->columns * tile->rows;
    if (tile->layer != CLEARWAY_TERRAIN || cells > MOST_CELLS) return;
    held_tile *held = run.tiles, *end = run.tiles + run.tile_count;
    while (held < end && (held->frame != tile->frame || memcmp(held->corner_m, tile->origin_m, sizeof held->corner_m))) held++;
    if (held == run.tiles + MOST_TILES || (held < end && held->fresh.time_ns > fresh.time_ns)) return;
    run.tile_count += held == end;
    *held = (held_tile){fresh, tile->frame, tile->columns, tile->rows, {0}, {tile->origin_m[0], tile->origin_m[1]},
                        {tile->cell_m[0], tile->cell_m[1]}};
    memcpy(held->classes, tile->classes, cells);
    if (fresh.time_ns > run.newest_tile_ns) run.newest_tile_ns = fresh.time_ns;
}

static float range_squared(const clearway_object *object) {
    return object->centre_m[0] * object->centre_m[0] + object->centre_m[1] * object->centre_m[1];
}

/* The parts of one update share a time, and a later update replaces them all. */
static void take_objects(clearway_objects *objects, freshness fresh) {
    if (fresh.time_ns > run.objects_fresh.time_ns) run.object_count = 0;
    run.objects_fresh = fresh;
    memcpy(run.objects_origin_m, objects->origin_m, sizeof run.objects_origin_m);
    for (clearway_object object; clearway_next_object(objects, &object); run.object_count++)
        if (run.object_count == 0 || range_squared(&object) < range_squared(&run.nearest)) run.nearest = object;
}

static void take(const clearway_message *message) {
    freshness fresh = {message->time_ns, now_s() + 1e-6 * message->remaining_us};
    bool may_steer = !(message->flags & CLEARWAY_FLAG_REPLAY);
    clearway_tile tile;
    clearway_objects objects;
    count_losses(message);
    if (clearway_read_tile(message, &tile)) take_tile(&tile, fresh);
    if (fresh.time_ns >= run.objects_fresh.time_ns && clearway_read_objects(message, &objects)) take_objects(&objects, fresh);
    if (fresh.time_ns >= run.pose_fresh.time_ns && clearway_read_pose(message, &run.pose)) run.pose_fresh = fresh;
    if (may_steer && fresh.time_ns >= run.path_fresh.time_ns && clearway_read_path(message, &run.path)) run.path_fresh = fresh;
}

/* A tile that moves with the vehicle lasts only until the next map. */
static void forget_expired_tiles(void) {
    for (size_t i = run.tile_count; i-- > 0;) {
        const held_tile *tile = &run.tiles[i];
        if (now_s() >= tile->fresh.expires_s || (tile->frame != CLEARWAY_ODOM && tile->fresh.time_ns != run.newest_tile_ns))
            run.tiles[i] = run.tiles[--run.tile_count];
    }
}

static int class_at(uint8_t frame, const double *position_m) {
    for (const held_tile *tile = run.tiles; tile < run.tiles + run.tile_count; tile++) {
        double column = (position_m[0] - tile->corner_m[0]) / tile->cell_m[0];
        double row = (position_m[1] - tile->corner_m[1]) / tile->cell_m[1];
        if (tile->frame == frame && column >= 0 && column < tile->columns && row >= 0 && row < tile->rows)
            return tile->classes[(int)row * tile->columns + (int)column];
    }
    return CLEARWAY_UNKNOWN;
}

static void report(void) {
    static char said[384];
    char map[96], pose[80] = "", path[80] = "", objects[128] = "", text[384];
    unsigned drivable = 0, lost = 0;
    forget_expired_tiles();
    for (size_t i = 0; i < run.tile_count; i++)
        for (size_t cell = 0; cell < MOST_CELLS; cell++) drivable += run.tiles[i].classes[cell] == CLEARWAY_DRIVABLE;
    for (size_t type = 0; type < 256; type++) lost += run.sequences[type].lost;
    snprintf(map, sizeof map, "%s tiles=%zu drivable=%u lost=%u", run.tile_count ? "map" : "stale", run.tile_count, drivable, lost);
    bool is_usable = run.pose.quality == CLEARWAY_POSE_DEGRADED || run.pose.quality == CLEARWAY_POSE_GOOD;
    if (is_usable && now_s() < run.pose_fresh.expires_s)
        snprintf(pose, sizeof pose, " at=%.1f,%.1f class=%d", run.pose.position_m[0], run.pose.position_m[1],
                 class_at(CLEARWAY_ODOM, run.pose.position_m));
    if (now_s() < run.path_fresh.expires_s)
        snprintf(path, sizeof path, run.path.status == CLEARWAY_FOLLOWING ? " next=%.1f,%.1f" : " stop", run.path.next_m[0],
                 run.path.next_m[1]);
    if (run.object_count > 0 && now_s() < run.objects_fresh.expires_s)
        snprintf(objects, sizeof objects, " objects=%u nearest=%u@%.1f,%.1f velocity=%.1f,%.1f", run.object_count,
                 (unsigned)run.nearest.id, run.objects_origin_m[0] + run.nearest.centre_m[0],
                 run.objects_origin_m[1] + run.nearest.centre_m[1], run.nearest.velocity_mps[0], run.nearest.velocity_mps[1]);
    snprintf(text, sizeof text, "%s%s%s%s", map, pose, path, objects);
    if (strcmp(text, said) != 0) puts(strcpy(said, text));
}

int main(int argc, char **argv) {
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t address_size = sizeof address;
    struct pollfd receiver = {socket(AF_INET, SOCK_DGRAM, 0), POLLIN, 0};
    int buffer_bytes = 4 << 20;
    address.sin_port = htons((uint16_t)(argc > 1 ? atoi(argv[1]) : 17600));
    setsockopt(receiver.fd, SOL_SOCKET, SO_RCVBUF, &buffer_bytes, sizeof buffer_bytes);
    if (bind(receiver.fd, (struct sockaddr *)&address, address_size) ||
        getsockname(receiver.fd, (struct sockaddr *)&address, &address_size)) {
        perror("cannot listen");
        return 1;
    }
    setvbuf(stdout, NULL, _IOLBF, 0);
    printf("listening on 127.0.0.1:%d\n", ntohs(address.sin_port));

    bool has_run = false, has_ended = false;
    uint64_t ended_id = 0;
    for (double due_s = 0;;) {
        uint8_t bytes[CLEARWAY_MAX_DATAGRAM + 1];
        clearway_message message;
        ssize_t size = poll(&receiver, 1, REPORT_MS) > 0 ? recv(receiver.fd, bytes, sizeof bytes, 0) : 0;
        /* A straggler from the run before must not look like another restart. */
        if (size > 0 && clearway_parse(bytes, (size_t)size, &message) && !(has_ended && message.run_id == ended_id)) {
            if (has_run && run.id != message.run_id) {
                puts("restart");
                has_ended = true;
                ended_id = run.id;
                memset(&run, 0, sizeof run);
            }
            has_run = true;
            run.id = message.run_id;
            take(&message);
        }
        if (has_run && now_s() >= due_s) {
            due_s = now_s() + REPORT_MS / 1000.0;
            report();
        }
    }
}
