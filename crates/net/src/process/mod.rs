//! Process supervision. A child leads a process group of its own and holds one end of a socket
//! pair, so each side learns at once when the other is gone, however it went.

mod affinity;
mod child;
mod limits;
mod parent;
mod table;

pub use affinity::{granted_cores, pin};
pub use child::{Child, describe_exit, reaped_children_mark};
pub use limits::{spare_descriptors, spare_processes};
pub use parent::{kill_own_tree, take_parent_socket};
