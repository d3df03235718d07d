//! The node `mono_mapper`, for a robot with one camera. The parameter `metric` chooses between its two forms.

mod metric;
mod topological;

pub use metric::Metric;
pub use topological::Topological;
