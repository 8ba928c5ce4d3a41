//! The layouts of the ROS 2 messages that are written, as of Humble and later. MCAP stores them with the data.

/// Each type with its fields.
const TYPES: &[(&str, &str)] = &[
    ("builtin_interfaces/Duration", "int32 sec, uint32 nanosec"),
    ("builtin_interfaces/Time", "int32 sec, uint32 nanosec"),
    ("diagnostic_msgs/DiagnosticArray", "std_msgs/Header header, diagnostic_msgs/DiagnosticStatus[] status"),
    (
        "diagnostic_msgs/DiagnosticStatus",
        "byte level, string name, string message, string hardware_id, diagnostic_msgs/KeyValue[] values",
    ),
    ("diagnostic_msgs/KeyValue", "string key, string value"),
    ("geometry_msgs/Point", "float64 x, float64 y, float64 z"),
    ("geometry_msgs/Pose", "geometry_msgs/Point position, geometry_msgs/Quaternion orientation"),
    ("geometry_msgs/PoseStamped", "std_msgs/Header header, geometry_msgs/Pose pose"),
    ("geometry_msgs/PoseWithCovariance", "geometry_msgs/Pose pose, float64[36] covariance"),
    ("geometry_msgs/Quaternion", "float64 x, float64 y, float64 z, float64 w"),
    ("geometry_msgs/Transform", "geometry_msgs/Vector3 translation, geometry_msgs/Quaternion rotation"),
    (
        "geometry_msgs/TransformStamped",
        "std_msgs/Header header, string child_frame_id, geometry_msgs/Transform transform",
    ),
    ("geometry_msgs/Twist", "geometry_msgs/Vector3 linear, geometry_msgs/Vector3 angular"),
    ("geometry_msgs/TwistWithCovariance", "geometry_msgs/Twist twist, float64[36] covariance"),
    ("geometry_msgs/Vector3", "float64 x, float64 y, float64 z"),
    (
        "nav_msgs/MapMetaData",
        "builtin_interfaces/Time map_load_time, float32 resolution, uint32 width, uint32 height, \
         geometry_msgs/Pose origin",
    ),
    ("nav_msgs/OccupancyGrid", "std_msgs/Header header, nav_msgs/MapMetaData info, int8[] data"),
    (
        "nav_msgs/Odometry",
        "std_msgs/Header header, string child_frame_id, geometry_msgs/PoseWithCovariance pose, \
         geometry_msgs/TwistWithCovariance twist",
    ),
    ("nav_msgs/Path", "std_msgs/Header header, geometry_msgs/PoseStamped[] poses"),
    ("sensor_msgs/CompressedImage", "std_msgs/Header header, string format, uint8[] data"),
    (
        "sensor_msgs/NavSatFix",
        "std_msgs/Header header, sensor_msgs/NavSatStatus status, float64 latitude, float64 longitude, \
         float64 altitude, float64[9] position_covariance, uint8 position_covariance_type",
    ),
    ("sensor_msgs/NavSatStatus", "int8 status, uint16 service"),
    (
        "sensor_msgs/PointCloud2",
        "std_msgs/Header header, uint32 height, uint32 width, sensor_msgs/PointField[] fields, bool is_bigendian, \
         uint32 point_step, uint32 row_step, uint8[] data, bool is_dense",
    ),
    ("sensor_msgs/PointField", "string name, uint32 offset, uint8 datatype, uint32 count"),
    ("std_msgs/ColorRGBA", "float32 r, float32 g, float32 b, float32 a"),
    ("std_msgs/Header", "builtin_interfaces/Time stamp, string frame_id"),
    ("tf2_msgs/TFMessage", "geometry_msgs/TransformStamped[] transforms"),
    (
        "visualization_msgs/Marker",
        "std_msgs/Header header, string ns, int32 id, int32 type, int32 action, geometry_msgs/Pose pose, \
         geometry_msgs/Vector3 scale, std_msgs/ColorRGBA color, builtin_interfaces/Duration lifetime, \
         bool frame_locked, geometry_msgs/Point[] points, std_msgs/ColorRGBA[] colors, string texture_resource, \
         sensor_msgs/CompressedImage texture, visualization_msgs/UVCoordinate[] uv_coordinates, string text, \
         string mesh_resource, visualization_msgs/MeshFile mesh_file, bool mesh_use_embedded_materials",
    ),
    ("visualization_msgs/MarkerArray", "visualization_msgs/Marker[] markers"),
    ("visualization_msgs/MeshFile", "string filename, uint8[] data"),
    ("visualization_msgs/UVCoordinate", "float32 u, float32 v"),
];

/// A type's `.msg` text, followed by that of each type that it uses.
pub fn definition(name: &str) -> String {
    let (mut needed, mut text, mut next) = (vec![name], String::new(), 0);
    while let Some((name, fields)) = needed.get(next).and_then(|name| TYPES.iter().find(|known| known.0 == *name)) {
        if next > 0 {
            text += &format!("{}\nMSG: {name}\n", "=".repeat(80));
        }
        for field in fields.split(", ") {
            text += &format!("{field}\n");
            let used = field.split([' ', '[']).next().filter(|used| used.contains('/') && !needed.contains(used));
            needed.extend(used);
        }
        next += 1;
    }
    text
}
