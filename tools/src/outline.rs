//! Lays a tree out as lines of text.

/// The nodes below a root, depth first, each with the box-drawing characters that lead to it.
/// `children` gives those of a node, or with `None` those of the root.
pub(crate) fn outline<T: Copy>(mut children: impl FnMut(Option<T>) -> Vec<T>) -> Vec<(String, T)> {
    let (mut lines, mut levels) = (Vec::new(), vec![(String::new(), children(None).into_iter())]);
    while let Some((indent, siblings)) = levels.last_mut() {
        let Some(node) = siblings.next() else {
            levels.pop();
            continue;
        };
        let (fork, trunk) =
            if siblings.len() == 0 { ("└─ ", "   ") } else { ("├─ ", "│  ") };
        lines.push((format!("{indent}{fork}"), node));
        let indent = format!("{indent}{trunk}");
        levels.push((indent, children(Some(node)).into_iter()));
    }
    lines
}
