/* Reads Clearway's datagrams, in C99 with no dependencies. docs/protocol.md gives the bytes.
 *
 * Nothing is allocated: a parsed message points into the datagram that it came from. */
#ifndef CLEARWAY_H
#define CLEARWAY_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

enum { CLEARWAY_MAX_DATAGRAM = 1400, CLEARWAY_HEADER = 48, CLEARWAY_FLAG_REPLAY = 1 };
enum { CLEARWAY_POSE = 1, CLEARWAY_GRID, CLEARWAY_BOUNDARY, CLEARWAY_OBSTACLES, CLEARWAY_PATH, CLEARWAY_CLOUD,
       CLEARWAY_HEALTH, CLEARWAY_REPLY, CLEARWAY_OBJECTS };
enum { CLEARWAY_UNKNOWN, CLEARWAY_DRIVABLE, CLEARWAY_GROUND, CLEARWAY_OBSTACLE, CLEARWAY_OVERHEAD };
enum { CLEARWAY_ODOM = 1, CLEARWAY_BODY = 2, CLEARWAY_TERRAIN = 1, CLEARWAY_FOLLOWING = 1 };
enum { CLEARWAY_POSE_DEGRADED = 1, CLEARWAY_POSE_GOOD = 2 };

typedef struct {
    uint8_t type;
    uint64_t run_id;
    uint32_t sequence, flags;
    int64_t time_ns, utc_ns;
    /* How long after its arrival it may be used. */
    uint32_t remaining_us;
    const uint8_t *payload;
    size_t length;
} clearway_message;

typedef struct {
    uint8_t quality;
    double position_m[3], orientation[4], lat_deg, lon_deg, height_m;
} clearway_pose;

typedef struct {
    uint32_t update;
    uint16_t part, parts;
    uint8_t layer, frame, columns, rows;
    float cell_m[2];
    double origin_m[3];
    /* Each has columns * rows entries. Read the heights with clearway_height_mm. */
    const uint8_t *classes, *accessibility, *heights;
} clearway_tile;

typedef struct {
    uint8_t status, frame, reason;
    uint32_t goal_id;
    double next_m[3];
    /* The speed is the fastest that is safe, and negative in reverse. */
    float next_heading_rad, speed_mps;
} clearway_path;

/* One part of an update. Take its objects one by one with clearway_next_object. */
typedef struct {
    uint32_t update;
    uint16_t part, parts, remaining;
    uint8_t frame;
    double origin_m[3];
    const uint8_t *next, *end;
} clearway_objects;

typedef struct {
    uint32_t id;
    /* The centre is measured from the message's origin_m. */
    float centre_m[3], velocity_mps[3], size_m[3], yaw_rad;
} clearway_object;

static inline uint64_t clearway_unsigned(const uint8_t *bytes, int count) {
    uint64_t value = 0;
    while (count--) value = value << 8 | bytes[count];
    return value;
}

static inline float clearway_f32(const uint8_t *bytes) {
    uint32_t bits = (uint32_t)clearway_unsigned(bytes, 4);
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

static inline void clearway_f64s(const uint8_t *bytes, double *values, size_t count) {
    for (size_t i = 0; i < count; i++) {
        uint64_t bits = clearway_unsigned(bytes + 8 * i, 8);
        memcpy(&values[i], &bits, sizeof bits);
    }
}

static inline uint32_t clearway_crc32(const uint8_t *bytes, size_t count) {
    uint32_t crc = 0xFFFFFFFFu;
    while (count--) {
        crc ^= *bytes++;
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? 0xEDB88320u : 0);
    }
    return ~crc;
}

/* False for anything that is not a whole datagram of version 1. */
static inline bool clearway_parse(const uint8_t *bytes, size_t size, clearway_message *out) {
    if (size < CLEARWAY_HEADER + 4 || memcmp(bytes, "CLWY\1", 5) != 0) return false;
    size_t end = CLEARWAY_HEADER + (size_t)clearway_unsigned(bytes + 6, 2);
    if (size != end + 4 || clearway_unsigned(bytes + end, 4) != clearway_crc32(bytes, end)) return false;
    uint64_t age_us = clearway_unsigned(bytes + 40, 4), valid_us = clearway_unsigned(bytes + 44, 4);
    out->type = bytes[5];
    out->run_id = clearway_unsigned(bytes + 8, 8);
    out->sequence = (uint32_t)clearway_unsigned(bytes + 16, 4);
    out->flags = (uint32_t)clearway_unsigned(bytes + 20, 4);
    out->time_ns = (int64_t)clearway_unsigned(bytes + 24, 8);
    out->utc_ns = (int64_t)clearway_unsigned(bytes + 32, 8);
    out->remaining_us = valid_us > age_us ? (uint32_t)(valid_us - age_us) : 0;
    out->payload = bytes + CLEARWAY_HEADER;
    out->length = end - CLEARWAY_HEADER;
    return true;
}

/* Each reader gives false for a message of another type, or one that is too short. */

static inline bool clearway_read_pose(const clearway_message *message, clearway_pose *out) {
    if (message->type != CLEARWAY_POSE || message->length < 163) return false;
    out->quality = message->payload[0];
    clearway_f64s(message->payload + 3, out->position_m, 3);
    clearway_f64s(message->payload + 27, out->orientation, 4);
    clearway_f64s(message->payload + 139, &out->lat_deg, 1);
    clearway_f64s(message->payload + 147, &out->lon_deg, 1);
    clearway_f64s(message->payload + 155, &out->height_m, 1);
    return true;
}

static inline bool clearway_read_tile(const clearway_message *message, clearway_tile *out) {
    const uint8_t *bytes = message->payload;
    if (message->type != CLEARWAY_GRID || message->length < 62) return false;
    size_t cells = (size_t)bytes[10] * bytes[11];
    if (message->length < 66 + 4 * cells) return false;
    for (size_t list = 0; list < 3; list++)
        if (clearway_unsigned(bytes + 60 + list * (2 + cells), 2) != cells) return false;
    out->update = (uint32_t)clearway_unsigned(bytes, 4);
    out->part = (uint16_t)clearway_unsigned(bytes + 4, 2);
    out->parts = (uint16_t)clearway_unsigned(bytes + 6, 2);
    out->layer = bytes[8];
    out->frame = bytes[9];
    out->columns = bytes[10];
    out->rows = bytes[11];
    out->cell_m[0] = clearway_f32(bytes + 12);
    out->cell_m[1] = clearway_f32(bytes + 16);
    clearway_f64s(bytes + 20, out->origin_m, 3);
    out->classes = bytes + 62;
    out->accessibility = bytes + 64 + cells;
    out->heights = bytes + 66 + 2 * cells;
    return true;
}

/* Above origin_m[2]; INT16_MIN where there is none. */
static inline int16_t clearway_height_mm(const clearway_tile *tile, size_t cell) {
    return (int16_t)clearway_unsigned(tile->heights + 2 * cell, 2);
}

static inline bool clearway_read_path(const clearway_message *message, clearway_path *out) {
    if (message->type != CLEARWAY_PATH || message->length < 84) return false;
    size_t waypoints_end = 84 + 12 * (size_t)clearway_unsigned(message->payload + 82, 2);
    if (message->length < waypoints_end + 6) return false;
    out->reason = message->payload[waypoints_end];
    out->speed_mps = clearway_f32(message->payload + waypoints_end + 2);
    out->status = message->payload[0];
    out->frame = message->payload[1];
    out->goal_id = (uint32_t)clearway_unsigned(message->payload + 2, 4);
    clearway_f64s(message->payload + 30, out->next_m, 3);
    out->next_heading_rad = clearway_f32(message->payload + 54);
    return true;
}

static inline bool clearway_read_objects(const clearway_message *message, clearway_objects *out) {
    const uint8_t *bytes = message->payload;
    if (message->type != CLEARWAY_OBJECTS || message->length < 35) return false;
    out->update = (uint32_t)clearway_unsigned(bytes, 4);
    out->part = (uint16_t)clearway_unsigned(bytes + 4, 2);
    out->parts = (uint16_t)clearway_unsigned(bytes + 6, 2);
    out->frame = bytes[8];
    clearway_f64s(bytes + 9, out->origin_m, 3);
    out->remaining = (uint16_t)clearway_unsigned(bytes + 33, 2);
    out->next = bytes + 35;
    out->end = bytes + message->length;
    return true;
}

/* False after the last. */
static inline bool clearway_next_object(clearway_objects *objects, clearway_object *out) {
    if (objects->remaining == 0 || objects->end - objects->next < 2) return false;
    const uint8_t *bytes = objects->next + 2;
    size_t length = (size_t)clearway_unsigned(objects->next, 2);
    if (length < 44 || length > (size_t)(objects->end - bytes)) return false;
    out->id = (uint32_t)clearway_unsigned(bytes, 4);
    for (size_t axis = 0; axis < 3; axis++) {
        out->centre_m[axis] = clearway_f32(bytes + 4 + 4 * axis);
        out->velocity_mps[axis] = clearway_f32(bytes + 16 + 4 * axis);
        out->size_m[axis] = clearway_f32(bytes + 28 + 4 * axis);
    }
    out->yaw_rad = clearway_f32(bytes + 40);
    objects->next = bytes + length;
    objects->remaining--;
    return true;
}

#endif
