namespace Kdbus.Core.State;

/// <summary>
/// The connections chosen for one message, each once. A bus has one, and marks its members on the connections themselves.
/// </summary>
internal sealed class ReceiverSet
{
    private ulong _mark = 1;

    public List<Connection> Members { get; } = [];

    public bool Contains(Connection connection) => connection.ReceiverMark == _mark;

    public void Add(Connection connection)
    {
        Exclude(connection);
        Members.Add(connection);
    }

    /// <summary>Makes a connection count as chosen already.</summary>
    public void Exclude(Connection connection) => connection.ReceiverMark = _mark;

    public void Clear()
    {
        Members.Clear();
        _mark++;
    }
}
