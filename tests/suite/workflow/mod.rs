
mod figure;
mod keeping;
mod pinned;
mod summary;
