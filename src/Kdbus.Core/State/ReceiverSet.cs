namespace Kdbus.Core.State;

/// <summary>
/// The connections chosen to receive one message, without duplicates. A bus has one set, which records membership as a mark on
/// each connection.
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

    /// <summary>Marks a connection as already chosen without listing it, so that searches skip it.</summary>
    public void Exclude(Connection connection) => connection.ReceiverMark = _mark;

    public void Clear()
    {
        Members.Clear();
        _mark++;
    }
}
