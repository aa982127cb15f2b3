//! A bounded ring that many subscribers read at their own pace.
