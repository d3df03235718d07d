//! The names of all topics, for telling the user which one may be meant.
//!
//! r2r 0.9.7's own listing reads past its array for a topic with several types, as one that was remapped wrongly has.
//! r2r does not lend out its node, so this asks rcl through a hidden node, which lives only while it is held.

use std::cell::RefCell;
use std::ffi::{CStr, CString};
use std::rc::{Rc, Weak};

use r2r_rcl as rcl;

thread_local! {
    static SHARED: RefCell<Weak<Listing>> = const { RefCell::new(Weak::new()) };
}

/// rcl keeps the address of the context, so that is boxed.
pub struct Listing {
    context: Box<rcl::rcl_context_t>,
    node: rcl::rcl_node_t,
}

fn is_ok(outcome: rcl::rcl_ret_t) -> bool {
    outcome == rcl::RCL_RET_OK as rcl::rcl_ret_t
}

impl Listing {
    /// The one of this thread. A new one knows the topics only after discovery. None if rcl cannot make it.
    pub fn shared() -> Option<Rc<Self>> {
        SHARED.with_borrow_mut(|shared| {
            let listing = shared.upgrade().or_else(|| Self::new().map(Rc::new))?;
            *shared = Rc::downgrade(&listing);
            Some(listing)
        })
    }

    fn new() -> Option<Self> {
        let name = CString::new(format!("_viewmap_topics_{}", std::process::id())).ok()?;
        // SAFETY: each struct is zero-initialized as rcl asks, and outlives the calls that are given its address. rcl
        // copies the options and the names.
        unsafe {
            let mut context = Box::new(rcl::rcl_get_zero_initialized_context());
            let mut options = rcl::rcl_get_zero_initialized_init_options();
            let has_context = is_ok(rcl::rcl_init_options_init(&mut options, rcl::rcutils_get_default_allocator()))
                && is_ok(rcl::rcl_init(0, std::ptr::null(), &options, &mut *context));
            rcl::rcl_init_options_fini(&mut options);
            let mut listing = has_context.then(|| Self { context, node: rcl::rcl_get_zero_initialized_node() })?;
            let mut options = rcl::rcl_node_get_default_options();
            options.enable_rosout = false;
            let outcome =
                rcl::rcl_node_init(&mut listing.node, name.as_ptr(), c"/".as_ptr(), &mut *listing.context, &options);
            is_ok(outcome).then_some(listing)
        }
    }

    pub fn topics(&self) -> Vec<String> {
        // SAFETY: the node is valid. On success `names` holds `size` C strings, which are copied before they are freed.
        unsafe {
            let mut found = rcl::rmw_get_zero_initialized_names_and_types();
            let mut allocator = rcl::rcutils_get_default_allocator();
            if !is_ok(rcl::rcl_get_topic_names_and_types(&self.node, &mut allocator, false, &mut found)) {
                return Vec::new();
            }
            let name = |index| CStr::from_ptr(*found.names.data.add(index)).to_string_lossy().into_owned();
            let names = (0..found.names.size).map(name).collect();
            rcl::rcl_names_and_types_fini(&mut found);
            names
        }
    }
}

impl Drop for Listing {
    fn drop(&mut self) {
        // SAFETY: the context was initialized, and is ended after its node. rcl accepts a node that never was.
        unsafe {
            rcl::rcl_node_fini(&mut self.node);
            rcl::rcl_shutdown(&mut *self.context);
            rcl::rcl_context_fini(&mut *self.context);
        }
    }
}
