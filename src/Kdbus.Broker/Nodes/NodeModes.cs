using static System.IO.UnixFileMode;

namespace Kdbus.Broker.Nodes;

/// <summary>The file modes that go with each kind of access.</summary>
internal static class NodeModes
{
    public static UnixFileMode OfNode(NodeAccess access) => UserRead | UserWrite
        | (access != NodeAccess.Owner ? GroupRead | GroupWrite : None)
        | (access.HasFlag(NodeAccess.World) ? OtherRead | OtherWrite : None);

    /// <summary>
    /// Returns the mode of a directory. Unlike in kdbusfs the owner may write, or a broker that is not root could add no node.
    /// </summary>
    public static UnixFileMode OfDirectory(NodeAccess access) => UserRead | UserWrite | UserExecute
        | (access != NodeAccess.Owner ? GroupRead | GroupExecute : None)
        | (access.HasFlag(NodeAccess.World) ? OtherRead | OtherExecute : None);
}
